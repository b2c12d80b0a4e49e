// Runs one list of accesses on the board and, as a small program, in QEMU. Every read and every access fault must agree.

import { describe, expect, it } from "vitest";
import { diskImage } from "../devices/bench.js";
import {
  AVAILABLE,
  Bench,
  BUFFER,
  claim,
  descriptors,
  enables,
  FAULT,
  HEADER,
  header,
  INDIRECT,
  INTERRUPT_STATUS,
  lines,
  MSIP,
  MTIME,
  MTIMECMP,
  NEXT,
  NOTIFY,
  offer,
  PLIC,
  PLIC_PENDING,
  RESULT,
  read,
  request,
  SECTORS,
  STATUS,
  startDisk,
  threshold,
  USED,
  until,
  VIRTIO,
  WRITE,
  write,
} from "./bench.js";
import { assemble, cannotCompare, FINISHER, outputInQemu, POWER_OFF, RAM, SEND, UART } from "./toolchain.js";

const EXTERNAL = 0xa00;
const VERSION_1 = 1n << 32n;
const uart = (register, value?) => (value === undefined ? read(UART + register, 1) : write(UART + register, value, 1));
const everyWidth = (address, mask?) => [1, 2, 4, 8].map((width) => read(address, width, mask));
const ROUTE_UART = [write(PLIC + 40, 1), write(enables(1), 1 << 10)];
const PLIC_VIEW = [read(PLIC_PENDING), lines(EXTERNAL)];
const SERVE = [read(claim(1)), write(claim(1), 10), ...PLIC_VIEW];
const OUTCOME = [read(INTERRUPT_STATUS), write(INTERRUPT_STATUS + 4, 3), read(STATUS), read(RESULT, 1), read(USED)];
const completed = (position) => [
  ...offer(position),
  until(INTERRUPT_STATUS),
  ...OUTCOME,
  ...[0, 4].map((field) => read(USED + 4 + 8 * (position % 8) + field)),
  ...[0, 504, 512, 1016, 1024].map((at) => read(BUFFER + at, 8)),
];

const BROKEN_CHAINS = [
  [[HEADER, 16, NEXT, 0]],
  [[HEADER, 16, NEXT, 8]],
  [[HEADER, 16, 0]],
  [[RESULT, 1, WRITE]],
  [
    [HEADER, 15, NEXT],
    [RESULT, 1, WRITE],
  ],
  [
    [HEADER, 16, NEXT],
    [BUFFER, 0, NEXT],
    [RESULT, 1, WRITE],
  ],
  [
    [RESULT, 1, WRITE | NEXT],
    [HEADER, 16, 0],
  ],
  [[BUFFER, 24, INDIRECT]],
];

const diskScript = (legacy) => [
  ...[0, 4, 8, 0xc, 0x34, 0x40, 0x44, 0x60, 0x70, 0xfc, 0x100, 0x104, 0x10c, 0x114, 0x13c].map((at) =>
    read(VIRTIO + at),
  ),
  ...[0, 4, 8, 0xc, 0x34, 0x100, 0x200].map((at) => read(VIRTIO + 0x7000 + at)),
  ...[everyWidth(VIRTIO), everyWidth(VIRTIO + 0x100), read(VIRTIO + 0x10, 4, 0x39000264n)],
  ...[write(VIRTIO + 0x14, 1), read(VIRTIO + 0x10, 4, 1n), write(VIRTIO + 0x30, 1), read(VIRTIO + 0x34)],
  ...[write(NOTIFY, 0), write(PLIC + 4, 1), write(enables(1), 2)],
  ...[startDisk(legacy), read(VIRTIO + 0x40), read(VIRTIO + 0x44)],
  ...[request(0, 3), completed(0), PLIC_VIEW, read(claim(1)), write(claim(1), 1), PLIC_VIEW],
  ...[
    write(BUFFER + 512, 0x1234),
    request(1, 8),
    completed(1),
    request(0, 7),
    completed(2),
    request(0, 9),
    completed(3),
  ],
  ...[
    [0, SECTORS - 1],
    [1, SECTORS - 1],
    [0, -1],
    [0, 0, 100],
    [4, 0],
    [77, 0],
    [8, 0],
    [0, SECTORS - 2],
  ].map(([type, sector, length], index) => [request(type, sector, length), completed(4 + index)]),
  header(0, 1),
  descriptors([
    [HEADER, 3, NEXT],
    [HEADER + 3, 13, NEXT],
    [BUFFER + 512, 100, NEXT | WRITE],
    [BUFFER + 92, 413, WRITE],
  ]),
  completed(12),
  ...[
    header(0, 5),
    descriptors(
      [
        [HEADER, 16, NEXT],
        [BUFFER, 1025, WRITE],
      ],
      HEADER + 0x40,
    ),
  ],
  ...[descriptors([[HEADER + 0x40, 32, INDIRECT]]), completed(13)],
  ...[startDisk(legacy, 1n << 29n), write(AVAILABLE + 20, 0, 2), request(0, 2), completed(0), read(USED + 68, 2)],
  ...[write(STATUS, 0), read(VIRTIO + 0x40), read(VIRTIO + 0x44), read(STATUS)],
];

const SCRIPTS = {
  "the map of addresses": [
    ...[0, 0x8000, 0x10000, FINISHER + 0x2000, 0x200c000, 0x3000000, 0xc600000, UART + 8, 0x10009000, 0x20000000]
      .concat([0x40000000, 0x7ffffff8, 0x88000000, 0x400000000, 0x800000000])
      .map((address) => [read(address), address === 0x20000000 ? [] : write(address, 0)]),
    ...[FINISHER, MSIP, MTIMECMP + 8, PLIC + 4, UART + 4].map((address) => everyWidth(address & ~7)),
    ...[1, 2, 4, 8].map((width) => [MSIP, MTIMECMP, PLIC, FINISHER].map((address) => write(address, 0, width))),
  ],
  "the CLINT": [
    ...[1, 2, 3, 0].map((value) => [write(MSIP, value), read(MSIP), lines(8)]),
    ...[write(MSIP + 4, 1), read(MSIP + 4), write(MSIP + 8, 1), read(MSIP + 8), lines(8)],
    ...[write(MTIMECMP, 0x1122334455667788n, 8), lines(0x80), read(MTIMECMP), read(MTIMECMP + 4)],
    ...[write(MTIMECMP, 0), read(MTIMECMP, 8), write(MTIMECMP + 4, 0), lines(0x80)],
    ...[write(MTIMECMP + 16, 5, 8), read(MTIMECMP + 16, 8), write(MTIMECMP, 7n << 40n, 8), lines(0x80)],
    ...[write(MTIME, 9n << 40n, 8), read(MTIME + 4), lines(0x80), write(MTIME + 4, 1), lines(0x80)],
  ],
  "the PLIC's registers": [PLIC, PLIC + 4, PLIC + 380, PLIC + 388, PLIC_PENDING, enables(0), enables(3) + 8]
    .concat([enables(3) + 12, enables(4), threshold(0), threshold(3), threshold(3) + 8, threshold(4), claim(0)])
    .map((address) => [write(address, -1), read(address)]),
  "priorities, claims and completions": [
    ...[uart(1, 2), PLIC_VIEW, read(claim(1)), write(enables(1), 1 << 10), write(enables(0), 1 << 10)],
    ...[write(PLIC + 40, 3), PLIC_VIEW, write(threshold(0), 3), PLIC_VIEW, read(claim(0)), write(threshold(0), 2)],
    ...[PLIC_VIEW, read(claim(0)), PLIC_VIEW, uart(1, 0), uart(1, 2), PLIC_VIEW, read(claim(1))],
    ...[write(claim(3), 9), PLIC_VIEW, write(claim(3), 10), PLIC_VIEW, SERVE],
  ],
  "a UART whose interrupt is never acknowledged": [
    ...[ROUTE_UART, uart(4, 0x10), uart(2, 7), uart(1, 2), PLIC_VIEW, SERVE, uart(5), PLIC_VIEW],
    ...[uart(0, 65), PLIC_VIEW, SERVE, uart(1, 3), PLIC_VIEW, SERVE, uart(0), PLIC_VIEW, SERVE, uart(2, 1), PLIC_VIEW],
  ],
  "a UART that is acknowledged after each byte": [
    ...[ROUTE_UART, uart(4, 0x10), uart(1, 2), uart(2), PLIC_VIEW, SERVE],
    ...[65, 66].map((byte) => [
      uart(0, byte),
      PLIC_VIEW,
      read(claim(1)),
      uart(2),
      uart(0),
      write(claim(1), 10),
      PLIC_VIEW,
    ]),
  ],
  "the disk": diskScript(false),
  "the legacy disk": diskScript(true),
  "a broken queue": [
    ...BROKEN_CHAINS.map((chain) => [descriptors(chain), offer(0)])
      .concat([offer(0, 8)])
      .map((fault) => [
        ...[startDisk(false, VERSION_1), header(0, 0), fault, until(INTERRUPT_STATUS), OUTCOME],
        ...[request(0, 1), offer(0), OUTCOME],
      ]),
    ...[startDisk(false), request(0, 1), completed(0)],
  ],
};

function program(accesses) {
  const suffix = { 1: "b", 2: "h", 4: "w", 8: "d" };
  const code = accesses.map(({ kind, address, width, value, mask }) => {
    const report = `li t1, ${mask}; and t1, t1, t2; sd t1, (a1); addi a1, a1, 8`;
    const load = `l${suffix[width]}${width < 8 ? "u" : ""} t2, (t0)`;
    const body = {
      read: `${load}; ${report}`,
      write: `li t1, ${BigInt.asIntN(64, value ?? 0n)}; s${suffix[width]} t1, (t0)`,
      until: `2: ${load}; beqz t2, 2b`,
      lines: `csrr t2, mip; ${report}`,
    };
    return `la s0, 1f; li t0, ${address}; ${body[kind]}; 1:`;
  });
  return assemble(`
    csrr t0, mhartid; beqz t0, 1f; 2: wfi; j 2b
    fault: li t1, ${FAULT}; sd t1, (a1); addi a1, a1, 8; jr s0
    1: la t0, fault; csrw mtvec, t0; li a0, ${RAM + 0x200000}; mv a1, a0
    ${code.join("\n")}
    li t0, ${UART}; sb zero, 4(t0); ${SEND}; ${POWER_OFF}`).image;
}

describe.skipIf(cannotCompare)("the virt board and QEMU", () => {
  it.each(Object.keys(SCRIPTS))("agree on %s", (name) => {
    const accesses = SCRIPTS[name].flat(Number.POSITIVE_INFINITY);
    const legacyVirtio = name.includes("legacy");
    const output = outputInQemu(program(accesses), { harts: 2, disk: diskImage(SECTORS), legacyVirtio });
    const theirs = [...new BigUint64Array(Uint8Array.from(output).buffer)];
    const bench = new Bench(legacyVirtio);
    const ours = accesses.flatMap((access, at) =>
      bench
        .run(access)
        .map((value) => ({ value, what: `${at}: ${access.kind} ${access.width} at ${access.address.toString(16)}` })),
    );
    const differences = ours.flatMap(({ value, what }, at) =>
      value === theirs[at] ? [] : `${what} gives ${value.toString(16)}, not ${theirs[at]?.toString(16)}`,
    );
    expect(differences).toEqual([]);
    expect(ours.length).toBe(theirs.length);
  });
});
