/** How a guest starts: from the first sector of the primary master disk, or as an ELF file, by Multiboot or on RISC-V. */
export type Boot = { kind: "boot-sector"; image: string } | { kind: "multiboot" | "riscv"; kernel: string };

/** One piece of work, described alike for every emulator. No peer writes to the files named here. */
export interface Workload {
  boot: Boot;
  /** The raw image on the primary slave, or on RISC-V the virtio disk. */
  disk: string;
  /** Each is typed on the serial console when a line starts with the prompt. */
  commands: readonly string[];
  /** The text that ends the work, once the last command is typed. Without it, the next prompt does. */
  until?: string;
  prompt?: string;
  cpus?: number;
  timeoutSeconds?: number;
}

export interface Measurement {
  /** Wall time from starting the process to the end of the work. */
  seconds: number;
  /** The process's peak resident set by then; undefined on a host without Linux's /proc. */
  peakBytes: number | undefined;
  console: string;
}

/** Rejects, rather than report a time, when the guest does not reach the end of the work. */
export type Peer = (workload: Workload) => Promise<Measurement>;

export const DEFAULT_PROMPT = "$ ";
export const DEFAULT_TIMEOUT_SECONDS = 300;

/** Every x86 peer gets the same RAM: enough for xv6, which uses 224 MiB without asking. */
export const MEMORY_MIB = 256;
