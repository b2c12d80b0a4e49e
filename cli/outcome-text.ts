import type { Outcome } from "../recorder/format/schema.js";

const MEANINGS: Record<Outcome, string> = {
  ok: "the run ended normally",
  killed: "a trap ended a process",
  failed: "the guest did not print what it had to",
  waiting: "a program waits for console input",
  panic: "the kernel stopped itself",
  "triple-fault": "a fault could not be delivered, which resets a PC",
  hang: "the guest made no more progress",
  limit: "a limit was reached",
  unsupported: "the guest needs something that Faultline's machine lacks",
  interrupted: "the recording was cut short",
};

export function outcomeText(outcome: Outcome, detail: string | undefined): string {
  return `${outcome} (${detail ?? MEANINGS[outcome]})`;
}
