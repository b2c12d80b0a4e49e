// Preloaded into a measured process: at exit it writes its peak resident set, in bytes, to descriptor 3.
const { existsSync, readFileSync, writeSync } = require("node:fs");

const STATUS = "/proc/self/status";

if (require("node:worker_threads").isMainThread) {
  process.on("exit", () => {
    // On Linux, maxRSS starts from the parent's.
    const kibibytes = existsSync(STATUS)
      ? /^VmHWM:\s*(\d+) kB/m.exec(readFileSync(STATUS, "utf8"))[1]
      : process.resourceUsage().maxRSS;
    writeSync(3, String(kibibytes * 1024));
  });
}
