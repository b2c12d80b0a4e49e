import { Decoder, DecoderOptions, Formatter, FormatterSyntax } from "iced-x86";
import { describe, expect, it } from "vitest";
import {
  type BootState,
  biosServiceAt,
  bootMultiboot,
  bootRom,
  bootSector,
  hasMultibootHeader,
} from "../../../emulator/x86/firmware/index.js";
import { Bench } from "../devices/bench.js";

const SEGMENT = { physicalAddress: 0x100000, bytes: Uint8Array.of(1, 2, 3, 4), memorySize: 0x1000 };
const KERNEL = { entry: 0x100002, segments: [SEGMENT] };

function memoryOf(boot: BootState) {
  const memory = Buffer.alloc(0x101000);
  for (const { address, bytes } of boot.memory) memory.set(bytes, address);
  return memory;
}

function bootableDisk() {
  const disk = new Uint8Array(1024).fill(0x90);
  disk.set([0x55, 0xaa], 510);
  return disk;
}

const sum = (bytes: Uint8Array) => bytes.reduce((total, byte) => total + byte) & 0xff;

describe("the MP table", () => {
  it.each([1, 2, 8])("describes %d CPUs and the board's I/O APIC", (cpus) => {
    const memory = memoryOf(bootMultiboot(KERNEL, cpus));
    const pointer = memory.indexOf("_MP_", 0xf0000);
    expect([pointer % 16, sum(memory.subarray(pointer, pointer + 16))]).toEqual([0, 0]);
    const start = memory.readUInt32LE(pointer + 4);
    const table = memory.subarray(start, start + memory.readUInt16LE(start + 4));
    expect([table.toString("ascii", 0, 4), table[6], sum(table)]).toEqual(["PCMP", 4, 0]);

    const entries: Buffer[] = [];
    for (let at = 44; at < table.length; at += table[at] === 0 ? 20 : 8) entries.push(table.subarray(at));
    const ofType = (type: number) => entries.filter((entry) => entry[0] === type);
    expect(entries.length).toBe(table.readUInt16LE(34));
    expect(ofType(0).map((entry) => [entry[1], entry[3]])).toEqual(
      Array.from({ length: cpus }, (_, cpu) => [cpu, cpu === 0 ? 3 : 1]),
    );
    expect(ofType(1)[0].toString("ascii", 2, 8)).toBe("ISA   ");
    const bench = new Bench(cpus);
    expect([ofType(2)[0][1], ofType(2)[0].readUInt32LE(4)]).toEqual([bench.ioapic(0) >>> 24, 0xfec00000]);
    expect(table.readUInt32LE(36)).toBe(0xfee00000);
    expect(Object.fromEntries(ofType(3).map((entry) => [entry[5], entry[7]]))).toMatchObject({ 0: 2, 4: 4, 14: 14 });
  });

  it("is refused for nine CPUs", () => {
    expect(() => bootMultiboot(KERNEL, 9)).toThrow(/1 to 8 CPUs/);
  });
});

describe("a Multiboot start", () => {
  it("loads the kernel and hands it flat segments and a memory map", () => {
    const boot = bootMultiboot(KERNEL, 1);
    if (boot.entry.mode !== "protected") throw new Error("not in protected mode");
    const { eip, eax, ebx, gdt } = boot.entry;
    const memory = memoryOf(boot);
    expect([memory[eip], eax]).toEqual([3, 0x2badb002]);
    expect(memory.toString("hex", gdt.base + 8, gdt.base + gdt.limit + 1)).toBe("ffff0000009acf00ffff00000093cf00");
    const field = (offset: number) => memory.readUInt32LE(ebx + offset);
    expect([field(0), field(4), field(8)]).toEqual([0x24f, 639, 511 * 1024]);
    const available = [];
    for (let at = field(48); at < field(48) + field(44); at += memory.readUInt32LE(at) + 4) {
      if (memory[at + 20] === 1) available.push([memory.readBigUInt64LE(at + 4), memory.readBigUInt64LE(at + 12)]);
    }
    expect(available).toEqual([
      [0n, 0x9fc00n],
      [0x100000n, 0x1ff00000n],
    ]);
  });

  it.each([0x80100002, 0x100002])("enters a high-linked kernel physically, given the entry point %d", (entry) => {
    const segments = [{ ...SEGMENT, virtualAddress: 0x80100000 }];
    expect(bootMultiboot({ entry, segments }, 1).entry).toMatchObject({ eip: 0x100002 });
  });

  it("starts a kernel without a segment that loads beyond RAM", () => {
    const segments = [SEGMENT, { ...SEGMENT, physicalAddress: 0x80108000 }];
    expect(bootMultiboot({ ...KERNEL, segments }, 1)).toEqual(bootMultiboot({ ...KERNEL, segments: [SEGMENT] }, 1));
  });

  it.each([
    [{ physicalAddress: 0x80100000 }, /0x80100000.*outside RAM/],
    [{ memorySize: 0x20000000 }, /outside RAM/],
    [{ memorySize: 2 }, /more bytes in the file/],
    [{ physicalAddress: 0xf5000 }, /covers the firmware/],
    [{ bytes: new Uint8Array(0), memorySize: 0 }, /no segment/],
  ])("refuses the segment %j", (change, message) => {
    expect(() => bootMultiboot({ ...KERNEL, segments: [{ ...SEGMENT, ...change }] }, 1)).toThrow(message);
  });

  it.each([
    [0, 0xe4524ffb, true],
    [8180, 0xe4524ffb, true],
    [8184, 0xe4524ffb, false],
    [2, 0xe4524ffb, false],
    [0, 0xe4524ffe, false],
  ])("looks for a header at offset %d with checksum %d: %s", (offset, checksum, found) => {
    const file = new Uint8Array(9001).subarray(1);
    file.set(new Uint8Array(Uint32Array.of(0x1badb002, 3, checksum).buffer), offset);
    expect(hasMultibootHeader(file)).toBe(found);
  });
});

describe("a Multiboot header", () => {
  /** 256 bytes, each its own offset, but for a header at offset 64. */
  function withHeader(flags: number, ...fields: number[]) {
    const file = Uint8Array.from({ length: 256 }, (_, at) => at);
    file.set(new Uint8Array(Uint32Array.of(0x1badb002, flags, -(0x1badb002 + flags), ...fields).buffer), 64);
    return { ...KERNEL, file };
  }

  it.each([0, 3, 0xfffe0000])("with the flags %d changes nothing", (flags) => {
    expect(bootMultiboot(withHeader(flags), 1)).toEqual(bootMultiboot(KERNEL, 1));
  });

  it.each([0x0008, 0x8000])("with the unknown requirement %d is refused", (flag) => {
    expect(() => bootMultiboot(withHeader(flag | 3), 1)).toThrow(`requires the flags 0x${flag.toString(16)},`);
  });

  it("that asks for a video mode is told of the text screen", () => {
    const info = memoryOf(bootMultiboot(withHeader(4), 1)).subarray(0x9500);
    const fields = [0, 88, 92, 96, 100, 104].map((offset) => info.readUInt32LE(offset));
    expect([...fields, info[108], info[109]]).toEqual([0x124f, 0xb8000, 0, 160, 80, 25, 16, 2]);
  });

  it.each([
    [0x200080, 0x201000, 48 + 0x80],
    [0, 0, 256],
  ])("with addresses overrules the ELF segments (load_end_addr %d, bss_end_addr %d)", (loadEnd, bssEnd, end) => {
    const kernel = withHeader(0x10000, 0x200010, 0x200000, loadEnd, bssEnd, 0x200040);
    const boot = bootMultiboot(kernel, 1);
    expect(boot.entry).toMatchObject({ eip: 0x200040 });
    expect(boot.memory.filter(({ address }) => address >= 0x100000)).toEqual([
      { address: 0x200000, bytes: kernel.file.subarray(48, end) },
    ]);
  });

  it.each([
    [[0x200000, 0x200010, 0, 0], /load_addr 0x200010 above header_addr/],
    [[0x200044, 0x200000, 0, 0], /before the start of the file/],
    [[0x200010, 0x200000, 0x100000, 0], /load_end_addr 0x100000 below/],
    [[0x200010, 0x200000, 0x2000d1, 0], /past the end of the file/],
    [[0x200010, 0x200000, 0x200080, 0x20007f], /bss_end_addr 0x20007f below/],
    [[0x200010, 0x200000, 0, 0x80000000], /outside RAM/],
  ])("with the addresses %j is refused", (addresses, message) => {
    expect(() => bootMultiboot(withHeader(0x10000, ...addresses, 0x200040), 1)).toThrow(message);
  });

  it("is refused if it ends before its addresses", () => {
    const file = withHeader(0x10000).file.subarray(0, 92);
    expect(() => bootMultiboot({ ...KERNEL, file }, 1)).toThrow(/sets flag 16/);
  });
});

describe("a real-mode start", () => {
  const boot = bootSector(bootableDisk(), 1);
  const memory = memoryOf(boot);
  const handler = (vector: number) => memory.readUInt16LE(4 * vector + 2) * 16 + memory.readUInt16LE(4 * vector);

  function disassemble(address: number, count: number) {
    const decoder = new Decoder(16, memory.subarray(address, address + 32), DecoderOptions.None);
    const formatter = new Formatter(FormatterSyntax.Nasm);
    return Array.from({ length: count }, () => formatter.format(decoder.decode())).join("; ");
  }

  it("runs the first sector at 0x7C00 with the drive in DL", () => {
    expect(boot.entry).toMatchObject({ mode: "real", cs: 0, ip: 0x7c00, dx: 0x80 });
    expect([...memory.subarray(0x7dfd, 0x7e01)]).toEqual([0x90, 0x55, 0xaa, 0]);
    expect([memory.readUInt16LE(0x40e), memory.readUInt16LE(0x413)]).toEqual([0x9fc0, 639]);
  });

  it("refuses a disk with no boot signature, or no whole sector", () => {
    expect(() => bootSector(new Uint8Array(512), 1)).toThrow(/0x55 0xAA/);
    expect(() => bootSector(new Uint8Array(511), 1)).toThrow(/511 bytes/);
  });

  it.each([0, 0x10, 0x13, 0x78, 0xff])("leads int %d to an invalid opcode that can be named", (vector) => {
    expect([memory.readUInt16BE(handler(vector)), biosServiceAt(handler(vector))]).toEqual([0x0fff, vector]);
    expect(biosServiceAt(handler(vector) + 1)).toBeUndefined();
  });

  it("ends a hardware interrupt and returns", () => {
    expect(disassemble(handler(8), 5)).toBe("push ax; mov al,20h; out 20h,al; pop ax; iret");
    expect(disassemble(handler(0x77), 6)).toBe("push ax; mov al,20h; out 0A0h,al; out 20h,al; pop ax; iret");
    expect(biosServiceAt(handler(8))).toBeUndefined();
  });

  it("puts a ROM's end at 1 MB and starts 16 bytes before it", () => {
    expect(bootRom(new Uint8Array(0x20000))).toMatchObject({
      memory: [{ address: 0xe0000 }],
      entry: { cs: 0xf000, ip: 0xfff0 },
    });
    expect(() => bootRom(new Uint8Array(100))).toThrow(/64 or 128 KB/);
  });
});
