import { Child, type Program } from "./child.js";
import { DEFAULT_PROMPT, DEFAULT_TIMEOUT_SECONDS, type Measurement, type Workload } from "./workload.js";

export interface Emulator extends Program {
  /** Its serial port has no flow control, so each key waits for the echo of the one before. */
  dropsFastInput?: boolean;
}

/** Times a program whose standard input and output are a guest's serial console. The program is gone afterwards. */
export async function measure(program: Emulator, workload: Workload): Promise<Measurement> {
  const prompt = `\n${workload.prompt ?? DEFAULT_PROMPT}`;
  const started = performance.now();
  const child = new Child(program, workload.timeoutSeconds ?? DEFAULT_TIMEOUT_SECONDS);
  // The first line has no newline before it, and may be a prompt too.
  child.output = "\n";
  try {
    let position = 0;
    for (const command of workload.commands) {
      position = await child.waitFor(prompt, position);
      if (program.dropsFastInput) {
        for (const key of command) {
          child.type(key);
          position = await child.waitFor(key, position);
        }
        child.type("\n");
      } else {
        child.type(`${command}\n`);
      }
      // The guest echoes the command, which must not pass for the awaited text.
      position = (await child.waitFor("\n", position)) - 1;
    }
    await child.waitFor(workload.until ?? prompt, position);
    const seconds = (performance.now() - started) / 1000;
    return { seconds, peakBytes: child.peakBytes(), console: child.output.slice(1) };
  } finally {
    await child.stop();
  }
}
