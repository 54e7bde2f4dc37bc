// Keeps the page's requests from piling up.

/**
 * Gives a function that starts the task. However often that is called while the task runs, it runs only once more.
 * @param {() => Promise<void>} task
 */
export function oneAtATime(task) {
  let isRunning = false;
  let isAsked = false;
  const run = async () => {
    isRunning = true;
    try {
      while (isAsked) {
        isAsked = false;
        await task();
      }
    } finally {
      isRunning = false;
    }
  };
  return () => {
    isAsked = true;
    if (!isRunning) void run();
  };
}

/**
 * Runs a task again and again, until it gives false. One that is slow gets longer pauses, and a hidden tab waits.
 * @param {() => Promise<boolean>} task
 * @param {number} pauseMs
 * @param {AbortSignal} signal
 */
export async function repeat(task, pauseMs, signal) {
  while (!signal.aborted) {
    const start = performance.now();
    if (!(await task())) return;
    await new Promise((resolve) => setTimeout(resolve, Math.max(pauseMs, 2 * (performance.now() - start))));
    await new Promise(requestAnimationFrame);
  }
}
