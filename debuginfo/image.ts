import { BreakpointPlacer, type LineAddress, matchesFile } from "./dwarf/breakpoints.js";
import { CallFrameTable, type UnwindRule } from "./dwarf/call-frames.js";
import { CallSites } from "./dwarf/call-sites.js";
import { AT, TAG } from "./dwarf/constants.js";
import type { FrameTarget } from "./dwarf/expression.js";
import { descendants, type FunctionInfo, FunctionReader } from "./dwarf/functions.js";
import type { SourceFile } from "./dwarf/line-program.js";
import type { LineRange } from "./dwarf/line-table.js";
import { DwarfSections } from "./dwarf/sections.js";
import { claimsOf, type SourceClaim } from "./dwarf/source-claims.js";
import { TypeReader } from "./dwarf/type-reader.js";
import type { Entry } from "./dwarf/unit.js";
import { UnitIndex } from "./dwarf/unit-index.js";
import { applyUnwindRule, type CallingConvention, type UnwindTarget, type UnwoundFrame } from "./dwarf/unwind.js";
import { fixedAddress, type Variable, VariableReader } from "./dwarf/variables.js";
import { ElfFile, type ElfTarget, type Segment } from "./elf.js";
import { DamageLog } from "./errors.js";
import { Stabs } from "./stabs.js";
import { type ElfSymbol, SymbolTable } from "./symbols.js";
import type { EnumType, Type } from "./types.js";

/** With more, searching each unit for each would take longer than the walk that it saves. */
const MAX_SEARCHED_STATICS = 64;

/** One line of a backtrace. Several share a pc where calls were inlined. */
export interface SourceFrame {
  readonly function: string | undefined;
  readonly file: string | undefined;
  readonly line: number | undefined;
  readonly inlined: boolean;
}

export interface DeclaredSymbol extends ElfSymbol {
  readonly file: string | undefined;
  readonly line: number | undefined;
}

/** Which of several things with one name is meant: the one that code at `pc` sees, or the one in `file`. */
export interface NameContext {
  readonly pc?: number | undefined;
  readonly file?: string | undefined;
}

/**
 * An ELF executable and what its symbols and DWARF say about it. The constructor reads only the ELF headers, and
 * throws `MalformedImage` if they are bad, or not for `target`. The rest is decoded on demand and never throws: damage gives poorer
 * answers and an item in `warnings`.
 *
 * To ask about a caller's frame, pass its return address minus one, which lies inside the call.
 */
export class DebugImage {
  readonly elf: ElfFile;
  readonly entry: number;
  readonly segments: readonly Segment[];
  private readonly damage = new DamageLog();
  private readonly index: UnitIndex;
  private readonly types: TypeReader;
  private readonly functions: FunctionReader;
  private readonly variables: VariableReader;
  private readonly breakpoints: BreakpointPlacer;
  private readonly callSites: CallSites;
  private readonly symbolFunctions = new Map<ElfSymbol, FunctionInfo>();
  private symbolTable: SymbolTable | undefined;
  private stabsTable: Stabs | undefined;
  private callFrames: CallFrameTable | undefined;

  constructor(
    readonly bytes: Uint8Array,
    target?: ElfTarget,
  ) {
    this.elf = new ElfFile(bytes, target);
    this.entry = this.elf.entry;
    this.segments = this.elf.segments;
    this.index = new UnitIndex(new DwarfSections(this.elf, this.damage), () => this.table);
    this.types = new TypeReader(this.index);
    this.functions = new FunctionReader(this.index, this.types);
    this.variables = new VariableReader(this.index, this.types, () => this.table);
    this.breakpoints = new BreakpointPlacer(this.index, this.functions);
    this.callSites = new CallSites(this.index, () => this.table);
  }

  /** The damage that lookups have met so far. */
  get warnings(): readonly string[] {
    return this.damage.warnings;
  }

  /** An image built with `-gstabs` may have DWARF for its assembly, which does not count. */
  get hasDwarf(): boolean {
    if (!this.stabs.hasLines) return this.index.hasUnits;
    return this.index.units.some((unit) => this.index.topLevel(unit, TAG.variable).length > 0);
  }

  get hasStabs(): boolean {
    return this.stabs.hasLines;
  }

  private get stabs(): Stabs {
    const endOf = (address: number): number => {
      const symbol = this.table.nearest(address);
      return symbol ? this.table.endOf(symbol) : address;
    };
    this.stabsTable ??= this.damage.attempt(() => new Stabs(this.index.sections, endOf), new Stabs());
    return this.stabsTable;
  }

  private get table(): SymbolTable {
    this.symbolTable ??= this.damage.attempt(() => new SymbolTable(this.elf), new SymbolTable());
    return this.symbolTable;
  }

  /** Empty in a stripped image. */
  get symbols(): readonly ElfSymbol[] {
    return this.table.all;
  }

  /** The symbol of the code or data that an address lies in. */
  symbolAt(address: number): ElfSymbol | undefined {
    return this.table.at(address);
  }

  symbolNamed(name: string): ElfSymbol | undefined {
    return this.table.named(name);
  }

  /** All symbols, each with the place of its declaration. This reads every unit. */
  declaredSymbols(): DeclaredSymbol[] {
    const variables = new Map<number | undefined, Entry>();
    const note = (entries: Entry[]) => {
      for (const entry of entries) if (entry.tag === TAG.variable) variables.set(fixedAddress(entry), entry);
    };
    for (const unit of this.index.units)
      this.damage.attempt(() => note(this.index.topLevel(unit, TAG.variable)), undefined);
    // Statics inside functions cost a walk of all of a unit, so it is made only for one that may have some.
    const missing = this.symbols.filter(({ kind, address }) => kind === "object" && !variables.has(address));
    for (const unit of this.index.units) {
      if (missing.length > MAX_SEARCHED_STATICS || missing.some(({ address }) => unit.mayLocateAt(address)))
        this.damage.attempt(() => note(descendants(unit.root)), undefined);
    }
    const declaration = ({ kind, address, executable }: ElfSymbol) => {
      if (kind === "object") return variables.get(address)?.declaredAt;
      const declared = kind === "function" ? this.index.subprogramAt(address)?.declaredAt : undefined;
      return declared?.line === undefined && executable ? this.lineAt(address) : declared;
    };
    return this.symbols.map((symbol) => {
      const place = this.damage.attempt(() => declaration(symbol), undefined);
      return { ...symbol, file: place?.file, line: place?.line };
    });
  }

  /** Every file that a line table names, headers too, once. */
  sourceFiles(): SourceFile[] {
    const files = [...this.index.units.flatMap((unit) => unit.lines?.files ?? []), ...this.stabs.files];
    return [...new Map(files.flatMap((source) => (source ? [[source.path, source] as const] : []))).values()];
  }

  /** What the sources held when they were compiled, but for the units whose own file is in `except`. */
  sourceClaims(except?: ReadonlySet<string>): SourceClaim[] {
    return this.index.units.flatMap((unit) =>
      this.damage.attempt(() => (except?.has(unit.root.name ?? "") ? [] : claimsOf(unit)), []),
    );
  }

  /** The line that an instruction was compiled from, as `addr2line` gives it. */
  lineAt(pc: number): LineRange | undefined {
    const unit = this.index.unitAt(pc);
    return unit ? this.index.lineTable(unit).lineAt(pc) : this.stabs.lineAt(pc);
  }

  /** The line that gdb shows at a pc, and the range that it steps over. In optimised code `lineAt` can differ. */
  statementAt(pc: number): LineRange | undefined {
    const unit = this.index.unitAt(pc);
    return unit ? this.index.lineTable(unit).statementAt(pc) : this.stabs.lineAt(pc);
  }

  /** Innermost first, inlined calls included, as `addr2line -f -i` gives them. Empty where nothing is known. */
  framesAt(pc: number): SourceFrame[] {
    const row = this.lineAt(pc);
    let place = { file: row?.file, line: row?.line || undefined };
    const frames = this.inlineStackAt(pc).map(({ name, inlined, callFile, callLine }) => {
      const frame = { function: name, ...place, inlined };
      place = { file: callFile, line: callLine || undefined };
      return frame;
    });
    return frames.length === 0 && row ? [{ function: undefined, ...place, inlined: false }] : frames;
  }

  /** The functions of `framesAt(pc)`, in the same order. Assembly and code without DWARF go by ELF symbols. */
  inlineStackAt(pc: number): FunctionInfo[] {
    const stack = this.damage.attempt(
      () => this.functions.scopesAt(pc).map(([entry]) => this.functions.describe(entry)),
      [],
    );
    if (stack.length > 0) return stack;
    const symbol = this.table.nearest(pc);
    return symbol?.executable ? [this.functionOfSymbol(symbol)] : [];
  }

  /** The real function around a pc, never an inlined one. */
  functionAt(pc: number): FunctionInfo | undefined {
    return this.inlineStackAt(pc).at(-1);
  }

  /** Every copy of a function, those that are not inlined first. */
  functionsNamed(name: string): FunctionInfo[] {
    const copies = this.damage.attempt(
      () => this.functions.copiesNamed(name).map((entry) => this.functions.describe(entry)),
      [],
    );
    if (copies.length > 0) return copies.sort((a, b) => Number(a.inlined) - Number(b.inlined));
    return this.symbols
      .filter((symbol) => symbol.executable && symbol.name === name)
      .map((symbol) => this.functionOfSymbol(symbol));
  }

  private functionOfSymbol(symbol: ElfSymbol): FunctionInfo {
    let info = this.symbolFunctions.get(symbol);
    if (!info) {
      const { name, address } = symbol;
      const row = this.lineAt(address);
      const ranges = [{ start: address, end: this.table.endOf(symbol) }];
      info = { name, file: row?.file, line: row?.line, entry: address, ranges, inlined: false };
      this.symbolFunctions.set(symbol, info);
    }
    return info;
  }

  /**
   * Where gdb puts a breakpoint on a function: the first address at which its arguments can be read. `byLines` passes
   * over the prologue even if they can be read in it.
   */
  addressAfterPrologue(info: FunctionInfo, byLines = false): number {
    return this.damage.attempt(() => this.breakpoints.afterPrologue(info, byLines), info.entry);
  }

  /** Where gdb puts a breakpoint on `file:line`. A line with no code stands for the next one that has some. */
  addressesOfLine(file: string, line: number): LineAddress[] {
    const found = this.damage.attempt(() => this.breakpoints.addressesOfLine(file, line), []);
    return found.length > 0 ? found : this.stabs.addressesOfLine(file, line);
  }

  /**
   * The locals and parameters in scope in `framesAt(pc)[inlineDepth]`, innermost block first, so the first of a name
   * is the visible one. Parameters come in the order of their declaration.
   */
  variablesAt(pc: number, inlineDepth = 0): Variable[] {
    return this.damage.attempt(() => this.variables.inFrame(this.functions.scopesAt(pc)[inlineDepth] ?? []), []);
  }

  /** A global, or a static at file level. */
  globalNamed(name: string, { pc, file }: NameContext = {}): Variable | undefined {
    return this.damage.attempt(() => {
      if (file === undefined) {
        return this.variables.global(name, this.index.unitsNear(pc), pc !== undefined && !!this.index.unitAt(pc));
      }
      const units = this.index.units.filter((unit) => matchesFile(unit.root.string(AT.name) ?? "", file));
      return this.variables.global(name, units, true);
    }, undefined);
  }

  /** The globals and file-level statics that the image defines. This reads every unit. */
  globals(): Variable[] {
    return this.index.units
      .flatMap((unit) => this.index.topLevel(unit, TAG.variable))
      .filter((entry) => !entry.has(AT.declaration))
      .flatMap((entry) => this.damage.attempt(() => (entry.name ? [this.variables.describe(entry, false)] : []), []));
  }

  /** By its name in C: `struct proc`, `enum procstate`, `pte_t`. */
  typeNamed(name: string, { pc }: NameContext = {}): Type | undefined {
    return this.damage.attempt(() => this.types.named(name, pc), undefined);
  }

  enumeratorNamed(name: string, { pc }: NameContext = {}): { type: EnumType; value: bigint } | undefined {
    return this.damage.attempt(() => this.types.enumerator(name, pc), undefined);
  }

  unwindRuleAt(pc: number): UnwindRule | undefined {
    return this.damage.attempt(() => {
      this.callFrames ??= new CallFrameTable(this.index.sections, () => this.table.at(0)?.size);
      return this.callFrames.ruleAt(pc);
    }, undefined);
  }

  /** Unwinds one frame by call-frame information. Undefined where there is none, as in most assembly. */
  unwind(pc: number, frame: UnwindTarget, convention: CallingConvention): UnwoundFrame | undefined {
    const rule = this.unwindRuleAt(pc);
    return (
      rule && this.damage.attempt(() => applyUnwindRule(rule, frame, convention, this.elf.addressBytes), undefined)
    );
  }

  /**
   * The frames that tail calls removed between the function at `calleePc` and the call that it will return from:
   * for each, innermost first, the address after its jump. Only frames that the call sites prove are given.
   */
  tailCallsBetween(returnAddress: number, calleePc: number): number[] {
    return this.damage.attempt(() => this.callSites.tailCallsBetween(returnAddress, calleePc), []);
  }

  /** What a register held on entry to the function at `calleePc`, if its call site proves it from the caller's frame. */
  entryValue(register: number, calleePc: number, returnAddress: number, caller: FrameTarget): bigint | undefined {
    return this.damage.attempt(
      () => this.callSites.argumentInRegister(returnAddress, calleePc, register, caller),
      undefined,
    );
  }
}
