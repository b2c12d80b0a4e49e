/** QEMU's command line. Its options start with one dash or two, and their values are always the next word. */
import { BadInput } from "../../base/bad-input.js";
import { MAX_CPUS } from "../../emulator/core/types.js";
import { parseMemory, wholeNumber } from "../options.js";
import { Invocation, type Serial, unsupported } from "./invocation.js";
import { ANY, isOn, parseProperties, SWITCH } from "./properties.js";

export interface Option {
  names: string[];
  /** How the help writes its value. Without one it takes none. */
  value?: string;
  /** Without it, the option is listed among those that make no difference. */
  help?: string;
  apply?(invocation: Invocation, value: string, flag: string): void;
}

const DEFAULT_GDB_PORT = 1234;
const MAX_PORT = 65535;
const IDE_DISKS = 2;
const ACCELERATORS = /^(tcg|kvm|hvf)(:(tcg|kvm|hvf))*$/;
const TOPOLOGY = ["sockets", "dies", "cores", "threads"];

function addDrive({ drives }: Invocation, text: string, flag: string): void {
  const hints = { cache: ANY, aio: ANY, discard: ANY, "file.locking": ANY };
  const kind = { format: /^raw$/, media: /^disk$/, if: /^(ide|none)$/, readonly: /^(off|no|false)$/ };
  const given = parseProperties(flag, text, {
    file: ANY,
    id: ANY,
    index: /^\d+$/,
    snapshot: SWITCH,
    ...kind,
    ...hints,
  });
  if (!given.file) throw new BadInput(`${flag} ${text} names no file`);
  const index = given.index === undefined ? undefined : Number(given.index);
  if (given.if !== "none" && (index ?? 0) >= IDE_DISKS)
    throw unsupported(`${flag} index=${index}`, "there are two IDE disks, 0 and 1");
  const place = given.if === "none" ? { id: given.id ?? "" } : { index };
  drives.push({ file: given.file, place, snapshot: given.snapshot === undefined ? undefined : isOn(given.snapshot) });
}

function addDevice(invocation: Invocation, text: string, flag: string): void {
  const allowed = { driver: /^virtio-blk-device$/, drive: ANY, bus: /^virtio-mmio-bus\.0$/, id: ANY };
  const { drive, bus } = parseProperties(flag, text, allowed, "driver");
  if (!drive || !bus || invocation.virtioDrive !== undefined)
    throw unsupported(`${flag} ${text}`, "there is one virtio disk, which needs drive=ID,bus=virtio-mmio-bus.0");
  invocation.virtioDrive = drive;
}

function cpusOf(text: string, flag: string): number {
  const allowed = Object.fromEntries(["cpus", "maxcpus", ...TOPOLOGY].map((key) => [key, /^\d+$/]));
  const given = parseProperties(flag, text, { ...allowed, cpus: ANY }, "cpus");
  const product = TOPOLOGY.reduce((count, key) => count * Number(given[key] ?? 1), 1);
  return wholeNumber(flag, given.cpus ?? String(product), 1, MAX_CPUS);
}

function serialOf(text: string, flag: string): Serial {
  if (text === "mon:stdio") return { kind: "multiplexed" };
  if (text === "stdio") return { kind: "stdio" };
  if (text === "null") return { kind: "discarded" };
  if (/^file:./.test(text)) return { kind: "file", path: text.slice("file:".length) };
  throw unsupported(`${flag} ${text}`, "the console can go to mon:stdio, stdio, file:PATH or null");
}

/** With no host, QEMU listens to the whole network. The protocol has no authentication, so we never do. */
function gdbPortOf(text: string, flag: string): number {
  const [, port] =
    /^tcp:(?:localhost|127\.0\.0\.1)?:(\d+)(?:,(?:server|nowait|nodelay|ipv4)(?:=on)?|,wait=off)*$/.exec(text) ?? [];
  if (!port) throw unsupported(`${flag} ${text}`, "gdb is served on loopback only, as tcp::PORT");
  return wholeNumber(`the port of ${flag}`, port, 1, MAX_PORT);
}

/** An option that makes no difference with these values, and is refused with any other. */
function harmless(names: string[], value: string, values: RegExp, lack = ""): Option {
  return {
    names,
    value,
    apply(_, text, flag) {
      if (!values.test(text)) throw unsupported(`${flag} ${text}`, lack);
    },
  };
}

/** An option that sets some of the invocation's fields. */
function setting(
  names: string[],
  value: string | undefined,
  help: string,
  fields: (text: string, flag: string) => Partial<Invocation>,
): Option {
  return { names, value, help, apply: (invocation, text, flag) => Object.assign(invocation, fields(text, flag)) };
}

export const OPTIONS: Option[] = [
  setting(["help", "h"], undefined, "print this", () => ({ asks: "help" })),
  setting(["version"], undefined, "print the version", () => ({ asks: "version" })),
  setting(["machine", "M"], "pc|virt", "the x86 PC, or RISC-V's virt board", (text, flag) => {
    const { type } = parseProperties(flag, text, { type: /^(pc|pc-i440fx-[\d.]+|virt)$/, accel: ACCELERATORS }, "type");
    return type ? { machine: type === "virt" ? "virt" : "pc" } : {};
  }),
  setting(["cpu"], "qemu32|rv64", "each machine has its one CPU", (cpu) => ({ cpu })),
  setting(["smp"], "N", `1 to ${MAX_CPUS} CPUs`, (text, flag) => ({ cpus: cpusOf(text, flag) })),
  setting(["m"], "SIZE", "RAM, up to 512M; a PC always has that much", (text, flag) => ({
    memory: parseMemory(flag, parseProperties(flag, text, { size: ANY }, "size").size ?? ""),
  })),
  setting(["bios"], "none", "needed on RISC-V", (text, flag) => {
    if (text !== "none") throw unsupported(`${flag} ${text}`, "no firmware can be loaded");
    return { hasNoBios: true };
  }),
  setting(["kernel"], "FILE", "a RISC-V or a Multiboot ELF file", (kernel) => ({ kernel })),
  ...["hda", "hdb"].map(
    (name, index): Option => ({
      names: [name],
      value: "FILE",
      help: `a raw image as IDE disk ${index}`,
      apply: ({ drives }, file) => drives.push({ file, place: { index } }),
    }),
  ),
  { names: ["drive"], value: "file=FILE,...", help: "a raw image, with index=0|1, or if=none,id=ID", apply: addDrive },
  { names: ["device"], value: "virtio-blk-device,...", help: "with drive=ID,bus=virtio-mmio-bus.0", apply: addDevice },
  setting(["global"], "virtio-mmio.force-legacy=false", "version 2 of virtio", (text, flag) => ({
    legacyVirtio: Object.values(parseProperties(flag, text, { "virtio-mmio.force-legacy": SWITCH })).some(
      (value = "") => isOn(value),
    ),
  })),
  setting(["snapshot"], undefined, "leave the disk images as they are", () => ({ snapshot: true })),
  {
    names: ["serial"],
    value: "mon:stdio|stdio|file:PATH|null",
    help: "the console; by default mon:stdio, as there is no window",
    apply(invocation, text, flag) {
      if (invocation.serial) throw unsupported(`a second ${flag}`, "there is one serial port");
      invocation.serial = serialOf(text, flag);
    },
  },
  setting(["gdb"], "tcp::PORT", "serve gdb on 127.0.0.1", (text, flag) => ({ gdbPort: gdbPortOf(text, flag) })),
  setting(["s"], undefined, `the same as -gdb tcp::${DEFAULT_GDB_PORT}`, () => ({ gdbPort: DEFAULT_GDB_PORT })),
  setting(["S"], undefined, "wait for gdb to start the machine", () => ({ startsStopped: true })),
  setting(["no-reboot"], undefined, "exit at a triple fault", () => ({ exitsOnReset: true })),
  setting(["no-shutdown"], undefined, "stay after a power-off", () => ({ staysWhenOff: true })),
  { names: ["nographic", "enable-kvm", "no-user-config", "no-acpi", "no-hpet"] },
  harmless(["accel"], "NAME", ANY),
  harmless(["name", "k", "D"], "TEXT", ANY),
  harmless(["display"], "TYPE", /^(none|default|gtk|sdl|cocoa|curses)(,|$)/, "there is no display"),
  harmless(["vga"], "std|none", /^(std|none)$/, "a PC has a VGA in text mode"),
  harmless(["nic", "net"], "none", /^none$/, "there is no network"),
  harmless(["monitor"], "none", /^(none|null)$/, "there is no monitor"),
  harmless(["parallel"], "none", /^(none|null)$/, "there is no parallel port"),
  harmless(["boot"], "c", /^(order=)?c$/, "a PC starts from its first disk"),
  {
    names: ["d"],
    value: "ITEMS",
    apply: ({ warnings }) => warnings.push("-d logs nothing here. `faultline sql` lists the traps of the trace."),
  },
];

export function parseInvocation(words: readonly string[]): Invocation {
  const invocation = new Invocation();
  for (let at = 0; at < words.length && !invocation.asks; at++) {
    const flag = words[at];
    if (!flag.startsWith("-")) {
      invocation.drives.push({ file: flag, place: { index: 0 } });
      continue;
    }
    const option = OPTIONS.find(({ names }) => names.includes(flag.replace(/^--?/, "")));
    if (!option) throw unsupported(flag, "-help lists the options that are");
    const value = option.value === undefined ? "" : words[++at];
    if (value === undefined) throw new BadInput(`${flag} needs a value: ${option.value}`);
    option.apply?.(invocation, value, flag);
  }
  if (invocation.startsStopped && invocation.gdbPort === undefined && !invocation.asks)
    throw new BadInput("-S needs -s or -gdb, since only gdb can start the machine");
  return invocation;
}
