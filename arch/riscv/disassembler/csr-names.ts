/** The names of the control and status registers (The RISC-V Instruction Set Manual, volume II, "CSR Listing"). */

/** Each run of consecutive registers, after the number of its first in hex. */
const RUNS = `001 fflags frm fcsr, 008 vstart vxsat vxrm, 00f vcsr, 015 seed, 100 sstatus, 104 sie stvec scounteren, 10a senvcfg,
  114 sieh, 140 sscratch sepc scause stval sip, 14d stimecmp, 150 siselect sireg, 154 siph, 15c stopei stimecmph, 180 satp,
  200 vsstatus, 204 vsie vstvec, 214 vsieh, 240 vsscratch vsepc vscause vstval vsip, 24d vstimecmp, 250 vsiselect vsireg,
  254 vsiph, 25c vstopei vstimecmph, 280 vsatp, 300 mstatus misa medeleg mideleg mie mtvec mcounteren, 308 mvien mvip menvcfg,
  310 mstatush, 313 midelegh mieh, 318 mvienh mviph menvcfgh, 320 mcountinhibit, 340 mscratch mepc mcause mtval mip,
  34a mtinst mtval2, 350 miselect mireg, 354 miph, 35c mtopei, 5a8 scontext, 600 hstatus,
  602 hedeleg hideleg hie htimedelta hcounteren hgeie hvien hvictl henvcfg, 613 hidelegh, 615 htimedeltah, 618 hvienh,
  61a henvcfgh, 643 htval hip hvip hviprio1 hviprio2, 64a htinst, 655 hviph hviprio1h hviprio2h, 680 hgatp, 6a8 hcontext,
  747 mseccfg, 757 mseccfgh, 7a0 tselect tdata1 tdata2 tdata3 tinfo tcontrol, 7a8 mcontext, 7aa mscontext,
  7b0 dcsr dpc dscratch0 dscratch1, b00 mcycle, b02 minstret, b80 mcycleh, b82 minstreth, c00 cycle time instret,
  c20 vl vtype vlenb, c80 cycleh timeh instreth, da0 scountovf, db0 stopi, e12 hgeip, eb0 vstopi,
  f11 mvendorid marchid mimpid mhartid mconfigptr, fb0 mtopi`;

/** Numbered registers: where number 0 is or would be, the name with `#` for the number, and the first and last number. */
const FAMILIES: readonly [base: number, name: string, first: number, last: number][] = [
  [0x10c, "sstateen#", 0, 3],
  [0x30c, "mstateen#", 0, 3],
  [0x31c, "mstateen#h", 0, 3],
  [0x320, "mhpmevent#", 3, 31],
  [0x3a0, "pmpcfg#", 0, 15],
  [0x3b0, "pmpaddr#", 0, 63],
  [0x60c, "hstateen#", 0, 3],
  [0x61c, "hstateen#h", 0, 3],
  [0x720, "mhpmevent#h", 3, 31],
  [0xb00, "mhpmcounter#", 3, 31],
  [0xb80, "mhpmcounter#h", 3, 31],
  [0xc00, "hpmcounter#", 3, 31],
  [0xc80, "hpmcounter#h", 3, 31],
];

let names: Map<number, string> | undefined;

function listNames(): Map<number, string> {
  const listed = new Map<number, string>();
  for (const run of RUNS.split(",")) {
    const [first, ...rest] = run.trim().split(" ");
    for (const [index, name] of rest.entries()) listed.set(Number.parseInt(first, 16) + index, name);
  }
  for (const [base, name, first, last] of FAMILIES)
    for (let number = first; number <= last; number++) listed.set(base + number, name.replace("#", String(number)));
  return listed;
}

export function csrName(number: number): string | undefined {
  names ??= listNames();
  return names.get(number);
}
