/** Milliseconds on a clock that never goes back. The first use of `performance.now` loads nine of Node's modules. */
export function hostTime(): number {
  return process.uptime() * 1000;
}
