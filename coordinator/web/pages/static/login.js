// Logging in, by the form or by a link with the token after its #, which no server gets to see.

import { ask } from "./server.js";

const field = document.getElementById("token");

async function logIn(token) {
  try {
    await ask("POST", "/pages/session", { token });
  } catch (error) {
    document.getElementById("refusal").textContent = error.message;
    field.setAttribute("aria-invalid", "true");
    return field.select();
  }
  const next = new URLSearchParams(location.search).get("next") ?? "";
  location.replace(/^\/\w[\w/]*$/.test(next) ? next : "/");
}

function followLink() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (!token) return;
  history.replaceState(null, "", location.pathname + location.search);
  logIn(token);
}

document.getElementById("login").addEventListener("submit", (event) => {
  event.preventDefault();
  logIn(field.value);
});
addEventListener("hashchange", followLink);
followLink();
