import { describe, expect, it } from "vitest";
import { Bench, diskImage } from "./bench.js";

function initialised(icw4 = 1) {
  const bench = new Bench(1, [diskImage(1)]);
  bench.outb(0x20, 0x11);
  bench.outb(0x21, 0x20, 4, icw4);
  bench.outb(0xa0, 0x11);
  bench.outb(0xa1, 0x28, 2, icw4);
  return bench;
}

const raiseIrq1 = (bench: Bench) => {
  bench.inb(0x60);
  bench.outb(0x60, 0xee);
};
const raiseIrq4 = (bench: Bench) => bench.outb(0x3f9, 0, 2);
const raiseIrq14 = (bench: Bench) => {
  bench.outb(0x1f7, 0xe7);
  bench.wait(2000);
};
const inService = (bench: Bench, port: number) => {
  bench.outb(port, 0x0b);
  return bench.inb(port);
};

describe("the 8259 pair", () => {
  it("serves the slave's inputs between IRQ 1 and IRQ 3, each after the last one's EOI", () => {
    const bench = initialised();
    raiseIrq4(bench);
    raiseIrq14(bench);
    raiseIrq1(bench);
    expect([bench.take(), bench.take()]).toEqual([0x21, undefined]);
    bench.outb(0x20, 0x20);
    expect([bench.take(), inService(bench, 0x20), inService(bench, 0xa0)]).toEqual([0x2e, 0x04, 0x40]);
    bench.outb(0x20, 0x62);
    expect(bench.take()).toBe(0x24);
  });

  it("remembers a masked request", () => {
    const bench = initialised().listenTo();
    raiseIrq4(bench);
    expect([bench.take(), bench.inb(0x20)]).toEqual([undefined, 0x10]);
    expect(bench.listenTo(4).take()).toBe(0x24);
  });

  it("needs no EOI in automatic mode", () => {
    const bench = initialised(3);
    raiseIrq14(bench);
    raiseIrq4(bench);
    expect([bench.take(), bench.take(), inService(bench, 0x20)]).toEqual([0x2e, 0x24, 0]);
  });

  it("makes an input the least urgent on a rotating EOI", () => {
    const bench = initialised();
    raiseIrq1(bench);
    bench.take();
    bench.outb(0x20, 0xa0);
    raiseIrq1(bench);
    raiseIrq4(bench);
    expect(bench.take()).toBe(0x24);
  });

  it("lets a less urgent input through in special mask mode", () => {
    const bench = initialised();
    raiseIrq1(bench);
    raiseIrq4(bench);
    bench.take();
    expect(bench.listenTo(4).take()).toBeUndefined();
    bench.outb(0x20, 0x68);
    expect(bench.take()).toBe(0x24);
  });

  it("gives the spurious IRQ 15 when the slave's request was masked meanwhile", () => {
    const bench = initialised();
    raiseIrq14(bench);
    expect([bench.listenTo().take(), inService(bench, 0xa0)]).toEqual([0x2f, 0]);
  });

  it("repeats a level-triggered input until it drops", () => {
    const bench = initialised();
    bench.outb(0x4d0, 0x10);
    raiseIrq4(bench);
    expect([bench.serve(), bench.serve()]).toEqual([0x24, 0x24]);
    bench.outb(0x3f9, 0);
    expect(bench.take()).toBeUndefined();
  });
});
