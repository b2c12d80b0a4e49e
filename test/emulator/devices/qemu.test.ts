// Runs one list of accesses on the board and, compiled into a tiny kernel, in QEMU. Every read must agree.

import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import type { Width } from "../../../emulator/core/types.js";
import { le16, le32 } from "../../../emulator/x86/firmware/layout.js";
import { missing } from "../../support/tools.js";
import { Bench, diskImage, IOAPIC, LAPIC } from "./bench.js";

interface Access {
  code: number[];
  run(bench: Bench): number | undefined;
  /** Reads only. */
  name?: string;
}

const movDx = (port: number) => [0x66, 0xba, ...le16(port)];
const movEax = (value: number) => [0xb8, ...le32(value)];
const IN = { 1: [0xec], 2: [0x66, 0xed], 4: [0xed] };
const OUT = { 1: [0xee], 2: [0x66, 0xef], 4: [0xef] };
/** Four times: out 0xe9, al; shr eax, 8. */
const REPORT_EAX = [0, 1, 2, 3].flatMap(() => [0xe6, 0xe9, 0xc1, 0xe8, 8]);

const read = (port: number, width: Width = 1, mask = 0xffffffff): Access => ({
  name: `port ${port.toString(16)}`,
  code: [...movDx(port), ...movEax(0), ...IN[width], 0x25, ...le32(mask), ...REPORT_EAX],
  run: (bench) => (bench.board.readPort(port, width) & mask) >>> 0,
});
const write = (port: number, value: number, width: Width = 1): Access => ({
  code: [...movDx(port), ...movEax(value), ...OUT[width]],
  run: (bench) => void bench.board.writePort(port, width, value),
});
const load = (address: number): Access => ({
  name: `memory ${address.toString(16)}`,
  code: [0xa1, ...le32(address), ...REPORT_EAX],
  run: (bench) => bench.board.readMmio(0, address, 4),
});
const store = (address: number, value: number): Access => ({
  code: [...movEax(value), 0xa3, ...le32(address)],
  run: (bench) => void bench.board.writeMmio(0, address, 4, value),
});
/** in al, dx; test al, 0x80; jnz back. */
const WAIT_FOR_DISK: Access = {
  code: [...movDx(0x3f6), 0xec, 0xa8, 0x80, 0x75, 0xfb],
  run: (bench) => void bench.wait(2000),
};

const reads = (...ports: number[]) => ports.map((port) => read(port));
const writes = (port: number, ...values: number[]) => values.map((value) => write(port, value));
const times = (count: number, ...accesses: Access[]) => new Array<Access[]>(count).fill(accesses).flat();
const upTo = (count: number) => Array.from({ length: count }, (_, index) => index);
const TASK_FILE = reads(0x1f7, 0x1f1, 0x1f2, 0x1f3, 0x1f4, 0x1f5, 0x1f6);
const disk = (command: number, count: number, address: number, device = 0xf0) => [
  write(0x1f6, device),
  ...[count, address & 0xff, address >> 8, 0, command].map((value, index) =>
    write([0x1f2, 0x1f3, 0x1f4, 0x1f5, 0x1f7][index], value),
  ),
  WAIT_FOR_DISK,
];

const SCRIPTS: Record<string, Access[]> = {
  "what the BIOS leaves": [
    ...reads(0x21, 0xa1, 0x64, 0x92, 0x1f7, 0x3f9, 0x3fa, 0x3fb, 0x3fc, 0x3fd, 0x3fe, 0xe9),
    ...[0x20, 0x30, 0x80, 0xd0, 0xe0, 0xf0, 0x320, 0x350, 0x360, 0x370, 0x380, 0x390].map((at) => load(LAPIC + at)),
    ...[0, 1, 2, 0x10, 0x11, 0x3e, 0x40].flatMap((register) => [store(IOAPIC, register), load(IOAPIC + 0x10)]),
    ...[0x0b, 0x0d, 0x15, 0x16, 0x17, 0x18, 0x30, 0x31, 0x34, 0x35].flatMap((at) => [write(0x70, at), read(0x71)]),
    ...[0, 1, 9, 0x12, 0x13, 0x18].flatMap((register) => [write(0x3d4, register), read(0x3d5)]),
    write(0x43, 0xe2),
    read(0x40, 1, 0x3f),
  ],
  "unassigned addresses": [read(0x2f8), read(0x300, 2), read(0x300, 4), load(0x30000000), load(0xe0000000)],
  "the local APIC's priorities": [
    store(LAPIC + 0x80, 0x35),
    store(LAPIC + 0x300, 0x40077),
    store(LAPIC + 0x3e0, 0xff),
    ...[0x80, 0xa0, 0x230, 0x1b0, 0x130, 0x300, 0x3e0].map((at) => load(LAPIC + at)),
  ],
  "the 8259's initialisation and polling": [
    write(0x20, 0x11),
    ...writes(0x21, 0x20, 4, 1),
    read(0x21),
    write(0x21, 0xef),
    write(0x3f9, 2),
    read(0x20, 1, 0xfe),
    write(0x20, 0x0c),
    read(0x20),
  ],
  "the UART in loopback": [
    write(0x3fc, 0x1e),
    read(0x3fe, 1, 0xf0),
    write(0x3f9, 1),
    ...writes(0x3f8, 0xae, 0x55),
    ...reads(0x3fa, 0x3fd, 0x3fd, 0x3f8, 0x3fd, 0x3fa),
    write(0x3fa, 7),
    ...writes(0x3f8, 1, 2),
    ...reads(0x3fa, 0x3f8, 0x3f8, 0x3fa),
    write(0x3f9, 0xff),
    write(0x3ff, 0x5a),
    ...reads(0x3f9, 0x3fa, 0x3ff),
    write(0x3fb, 0x83),
    ...reads(0x3f8, 0x3f9),
  ],
  "the keyboard's commands": [
    ...[0x20, 0xaa, 0xab].flatMap((command) => [write(0x64, command), ...reads(0x64, 0x60, 0x64)]),
    write(0x64, 0xd1),
    write(0x60, 0xdf),
    read(0x64, 1, 3),
    ...[0xff, 0xf2, 0xee, 0xed, 0x02, 0xf0, 0x00, 0x42].flatMap((command) => [
      write(0x60, command),
      ...times(3, read(0x64, 1, 3), read(0x60)),
    ]),
  ],
  "a keyboard command's side effects": [
    write(0x64, 0xad),
    ...[0xf0, 1, 0xf6, 0xf0, 0].flatMap((command) => [write(0x60, command), read(0x60)]),
    read(0x60),
    write(0x64, 0x20),
    read(0x60),
  ],
  "the VGA's registers": [
    read(0x3cc),
    ...[1, 2, 3, 4].flatMap((register) => [write(0x3c4, register), read(0x3c5)]),
    ...upTo(9).flatMap((register) => [write(0x3ce, register), read(0x3ce, 2)]),
    ...upTo(21).flatMap((register) => [read(0x3da, 1, 0), write(0x3c0, register), read(0x3c1)]),
    read(0x3da, 1, 0),
    ...writes(0x3c0, 0x30, 0x04),
    ...reads(0x3c0, 0x3c1),
    write(0x3c8, 63),
    ...writes(0x3c9, 1, 2, 3, 4, 5, 6),
    ...reads(0x3c7, 0x3c8),
    write(0x3c7, 0),
    read(0x3c7),
    ...times(3 * 66, read(0x3c9)),
  ],
  "the CRT controller's lock": [0x0001, 0x0007, 0x0e11, 0x2701].flatMap((indexAndValue) => [
    write(0x3d4, indexAndValue, 2),
    read(0x3d5),
  ]),
  "the cursor": [write(0x3d4, 0x070e, 2), write(0x3d4, 0x800f, 2), read(0x3d4, 2), write(0x3d4, 14), read(0x3d5)],
  "disk reads and writes": [
    ...disk(0x20, 2, 0x1ff),
    ...times(2, ...TASK_FILE, ...times(128, read(0x1f0, 4)), WAIT_FOR_DISK),
    ...TASK_FILE,
    ...disk(0xc5, 2, 7),
    read(0x1f7),
    ...Array.from({ length: 512 }, (_, index) => write(0x1f0, index * 77, 2)),
    WAIT_FOR_DISK,
    ...TASK_FILE,
    ...disk(0xc4, 3, 6),
    ...times(768, read(0x1f0, 2)),
    ...TASK_FILE,
    ...disk(0x20, 1, 0x13f, 0xb2),
    ...times(128, read(0x1f0, 4)),
    ...TASK_FILE,
  ],
  "disk errors and reset": [
    ...[disk(0x20, 1, 5000), disk(0xa1, 0, 0), disk(0xc6, 3, 0), disk(0xe7, 0, 0), disk(0xc6, 0, 0), disk(0xc4, 1, 0)]
      .concat([disk(0xec, 0, 0, 0xe0)])
      .flatMap((command) => [...command, ...reads(0x1f7, 0x1f1)]),
    ...writes(0x3f6, 4, 0),
    WAIT_FOR_DISK,
    write(0x1f6, 0xb0),
    ...TASK_FILE,
  ],
};

function runInQemu(accesses: Access[], image: Uint8Array): number[] {
  const [magic, addressesInHeader, base] = [0x1badb002, 0x10000, 0x100000];
  const header = [magic, addressesInHeader, -(magic + addressesInHeader), base, base, 0, 0, base + 32].flatMap(le32);
  const folder = mkdtempSync(join(tmpdir(), "faultline-devices-"));
  try {
    const code = [...accesses, write(0x501, 0)].flatMap((access) => access.code);
    writeFileSync(join(folder, "kernel"), Uint8Array.from([...header, ...code]));
    writeFileSync(join(folder, "disk"), image);
    const options =
      "-nic none -m 512 -display none -serial null -debugcon stdio -device isa-debug-exit -kernel kernel " +
      "-drive file=disk,index=1,format=raw";
    const { stdout } = spawnSync("qemu-system-i386", options.split(" "), { cwd: folder, timeout: 60_000 });
    return [...new Uint32Array(Uint8Array.from(stdout).buffer)];
  } finally {
    rmSync(folder, { recursive: true });
  }
}

describe.skipIf(missing("qemu-system-i386"))("the board and QEMU", () => {
  it.each(Object.keys(SCRIPTS))("agree on %s", (name) => {
    const accesses = SCRIPTS[name];
    const image = diskImage(2016);
    const names = accesses.flatMap((access) => access.name ?? []);
    const labelled = (values: number[]) => values.map((value, at) => `${at}: ${names[at]} = ${value.toString(16)}`);
    const theirs = runInQemu(accesses, image);
    const bench = new Bench(1, [undefined, image]);
    expect(labelled(accesses.flatMap((access) => access.run(bench) ?? []))).toEqual(labelled(theirs));
  });
});
