// Asking the server, once or again and again.

export const API = "/api/v1";

/** The answer's JSON. A refusal is thrown, with its `status` and the `errors` by field. */
export async function ask(method, path, body) {
  const response = await fetch(path, {
    method,
    headers: { "X-Paretoq-Page": "1" },
    body: typeof body === "object" ? JSON.stringify(body) : body,
  }).catch(() => {
    throw new Error("The server cannot be reached.");
  });
  if (response.ok) return response.status === 204 ? null : response.json();
  if (response.status === 401 && location.pathname !== "/login") location.reload();
  const problem = await response.json().catch(() => ({}));
  const cause = problem.errors?.[0]?.detail ?? problem.detail ?? response.statusText;
  const error = new Error(
    cause.charAt(0).toUpperCase() + cause.slice(1).replace(/([^.?])$/, "$1."),
  );
  throw Object.assign(error, { status: response.status, errors: problem.errors });
}

/** Run `step` now, and again after each pause while the page is seen. Returns a way to hurry it. */
export function poll(step, milliseconds) {
  const trouble = document.getElementById("trouble");
  let wake = () => {};
  (async () => {
    for (let first = true; ; first = false) {
      const hurried = new Promise((resolve) => (wake = resolve));
      const started = performance.now();
      try {
        if (first || !document.hidden) await step();
        trouble.hidden = true;
      } catch (error) {
        Object.assign(trouble, { hidden: false, textContent: error.message });
        if (error.status === 404) return;
      }
      // A step that is slow gets a longer pause, so that the page stays free for its user.
      const pause = Math.max(milliseconds, 2 * (performance.now() - started));
      await Promise.race([hurried, new Promise((resolve) => setTimeout(resolve, pause))]);
    }
  })();
  return () => wake();
}
