/** What a QEMU command line asks for. */
import { BadInput } from "../../base/bad-input.js";
import { MEBIBYTE } from "../../base/numbers.js";

export interface Drive {
  file: string;
  /** Its place on the IDE channel, or else the name by which a `-device` takes it. */
  place: { index: number | undefined } | { id: string };
  /** Undefined to go by `-snapshot`. */
  snapshot?: boolean;
}

/** `multiplexed` is standard input and output with the Ctrl-A keys. */
export type Serial = { kind: "multiplexed" | "stdio" | "discarded" } | { kind: "file"; path: string };

export class Invocation {
  asks: "help" | "version" | undefined;
  machine: "pc" | "virt" | undefined;
  cpu: string | undefined;
  hasNoBios = false;
  kernel: string | undefined;
  readonly drives: Drive[] = [];
  /** The `id` of the drive behind the virtio disk. */
  virtioDrive: string | undefined;
  legacyVirtio = true;
  memory = 128 * MEBIBYTE;
  cpus = 1;
  serial: Serial | undefined;
  snapshot = false;
  startsStopped = false;
  gdbPort: number | undefined;
  exitsOnReset = false;
  staysWhenOff = false;
  readonly warnings: string[] = [];
}

/** Refuses something that would change the guest. `what` is the option as it was given. */
export function unsupported(what: string, why: string): BadInput {
  return new BadInput(`${what} is not supported: ${why}. Use QEMU itself for this run.`);
}
