/** Calls of a slow `task` run one at a time, and of those that wait only the latest is made. */
export function latest(task) {
  let waiting = null;
  let running = null;
  const drain = async () => {
    try {
      while (waiting) {
        const values = waiting;
        waiting = null;
        await task(...values);
      }
    } finally {
      running = null;
    }
  };
  return (...values) => {
    waiting = values;
    return (running ??= drain());
  };
}
