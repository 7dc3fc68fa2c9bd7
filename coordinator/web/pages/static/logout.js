import { ask } from "./server.js";

document.getElementById("logout").addEventListener("click", async () => {
  await ask("DELETE", "/pages/session");
  location.assign("/login");
});
