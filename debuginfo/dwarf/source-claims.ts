import { AT, TAG } from "./constants.js";
import type { Unit } from "./unit.js";

/** What the compiler saw on a line: some code, or with `name`, the declaration of that name. */
export interface SourceClaim {
  readonly file: string;
  readonly line: number;
  readonly name?: string;
}

const DECLARING_TAGS: ReadonlySet<number> = new Set([TAG.subprogram, TAG.variable, TAG.typedef, TAG.structure_type]);

/** A unit's declarations at file level, and the lines that it has code for. */
export function claimsOf(unit: Unit): SourceClaim[] {
  const claims: SourceClaim[] = [];
  for (const entry of unit.root.children) {
    if (!DECLARING_TAGS.has(entry.tag) || !entry.has(AT.name) || !entry.has(AT.decl_line)) continue;
    const [file, line, name] = [entry.fileName(AT.decl_file), entry.number(AT.decl_line), entry.string(AT.name)];
    if (file && line && name) claims.push({ file, line, name: unit.sections.keep(name) });
  }
  for (const rows of unit.lines?.sequences ?? []) for (const row of rows) if (row.line > 0) claims.push(row);
  return claims;
}
