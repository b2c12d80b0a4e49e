import { grouped, hex } from "../../base/numbers.js";
import type { PageWalkView, WalkedEntry } from "../../replay/debugger/index.js";
import { FollowedAddress } from "../followed-address.js";
import { goTo, type Pane, type Row, type Scene } from "../pane.js";
import { type Line, span } from "../text.js";

const LABEL_WIDTH = 16;
const label = (text: string): Line[number] => span(text.padEnd(LABEL_WIDTH), "muted");

function entryRows({ level, index, address, value, present, flags, writer }: WalkedEntry): Row[] {
  const command = goTo(writer?.step);
  const state = present ? span(flags, "good") : span("absent", "absent", "strong");
  const entry = [label(`${level}[${index}]`), `${hex(value, 8)}  `, state, span(`  at ${hex(address)}`, "muted")];
  const written = writer
    ? [span("  written by ", "muted"), writer.place, span(`, step ${grouped(writer.step)}`, "muted")]
    : [span("  no write to it is recorded", "muted")];
  return [
    { line: entry, command },
    { line: written, command, continues: true },
  ];
}

function outcome({ physical, flags, promised, tlb }: PageWalkView): Line[] {
  const absent = span(promised ? "none, though the address is promised" : "none", "absent", "strong");
  const lines: Line[] = [
    [label("frame"), ...(physical === undefined ? [absent] : [`${hex(physical, 8)}  `, span(flags, "good")])],
  ];
  if (tlb) lines.push([label("TLB"), hex(tlb.physical, 8), span(tlb.stale ? "  stale" : "", "error")]);
  return lines;
}

/** The way from an address to its frame, and who wrote each entry. It starts at the finding's address, or at the last fault's. */
export function walkPane({ debugger: engine, explanation }: Scene): Pane {
  const { registers, paging } = engine.trace.arch;
  const found = explanation.findings[0]?.address;
  const address = new FollowedAddress(engine, typeof found === "number" ? hex(found) : `$${registers.faultAddress}`);
  return {
    title: "Walk",
    key: "w",
    area: "memory",
    enter: "go to the write",
    question: address.question,
    draw() {
      const walk = engine.walk(address.value, engine.tableInHand);
      const shown = hex(walk.address);
      const note = [span(address.expression, "accent"), address.expression === shown ? "" : ` = ${shown}`];
      if (walk.root === undefined) return { note, rows: [{ line: [span("Paging is off.", "muted")] }] };
      const root = {
        line: [
          label(walk.owner ? `page ${paging.rootName}` : paging.rootRegister),
          hex(walk.root, 8),
          span(walk.owner ? `  ${walk.owner}` : "", "muted"),
        ],
      };
      return { note, rows: [root, ...walk.entries.flatMap(entryRows), ...outcome(walk).map((line) => ({ line }))] };
    },
  };
}
