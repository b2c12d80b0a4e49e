import type { AddressRange } from "../address-range.js";
import { wrapAddress } from "../addresses.js";
import type { ByteReader } from "../reader.js";
import { AT, FORM } from "./constants.js";
import type { Entry, Unit } from "./unit.js";

/** A DWARF expression and the code addresses at which it holds. */
export interface LocationRange extends AddressRange {
  readonly expression: Uint8Array;
}

const EVERYWHERE: AddressRange = { start: Number.NEGATIVE_INFINITY, end: Number.POSITIVE_INFINITY };
const NO_EXPRESSION = new Uint8Array();

/** By `DW_RLE_` and `DW_LLE_` number. The two kinds of list differ from the sixth on. */
const SHARED_KINDS = ["end", "base_addressx", "startx_endx", "startx_length", "offset_pair"] as const;
const RANGE_KINDS = [...SHARED_KINDS, "base_address", "start_end", "start_length"] as const;
const LOCATION_KINDS = [...SHARED_KINDS, "default", "base_address", "start_end", "start_length", "view_pair"] as const;

const knownRanges = new WeakMap<Entry, readonly AddressRange[]>();
const knownLocations = new WeakMap<Entry, readonly LocationRange[]>();

/** The code that a unit, function or block covers, in the compiler's order. */
export function rangesOf(entry: Entry): readonly AddressRange[] {
  let ranges = knownRanges.get(entry);
  if (!ranges) {
    ranges = entry.unit.sections.damage.attempt(() => readRanges(entry), []).filter(({ start, end }) => start < end);
    knownRanges.set(entry, ranges);
  }
  return ranges;
}

function readRanges(entry: Entry): AddressRange[] {
  const { unit } = entry;
  const list = entry.attribute(AT.ranges);
  if (list) {
    const { form, value } = list;
    const offset = form === FORM.rnglistx ? unit.listOffset(".debug_rnglists", AT.rnglists_base, value) : value;
    const items =
      unit.version >= 5
        ? readTaggedList(unit, unit.sections.reader(".debug_rnglists", offset), false)
        : readPairList(unit, unit.sections.reader(".debug_ranges", offset), false);
    return items.map(({ start, end }) => ({ start, end }));
  }
  const start = entry.address(AT.low_pc);
  if (start === undefined) return [];
  return [{ start, end: entry.address(AT.high_pc) ?? start + (entry.number(AT.high_pc) ?? 0) }];
}

/** The expressions of a variable's location, or of a function's frame base. No entry has both. */
export function locationsOf(entry: Entry, name: typeof AT.location | typeof AT.frame_base): readonly LocationRange[] {
  if (!entry.has(name)) return [];
  let locations = knownLocations.get(entry);
  if (!locations) {
    locations = entry.unit.sections.damage.attempt(() => readLocations(entry, name), []);
    knownLocations.set(entry, locations);
  }
  return locations;
}

function readLocations(entry: Entry, name: number): LocationRange[] {
  const expression = entry.block(name);
  if (expression) return [{ ...EVERYWHERE, expression }];
  const list = entry.attribute(name);
  if (!list) return [];
  const { unit } = entry;
  if (unit.version < 5) return readPairList(unit, unit.sections.reader(".debug_loc", list.value), true);
  const { form, value } = list;
  const offset = form === FORM.loclistx ? unit.listOffset(".debug_loclists", AT.loclists_base, value) : value;
  return readTaggedList(unit, unit.sections.reader(".debug_loclists", offset), true);
}

/** DWARF 2 to 4: pairs of offsets from a base address. */
function readPairList(unit: Unit, reader: ByteReader, hasExpressions: boolean): LocationRange[] {
  const items: LocationRange[] = [];
  const { addressBytes } = unit;
  const baseAddressMark = wrapAddress(-1, addressBytes);
  let base = unit.root.address(AT.low_pc) ?? 0;
  for (;;) {
    unit.sections.charge();
    const [first, second] = [reader.address(addressBytes), reader.address(addressBytes)];
    if (first === 0 && second === 0) return items;
    if (first === baseAddressMark) {
      base = second;
      continue;
    }
    const expression = hasExpressions ? reader.take(reader.u16()) : NO_EXPRESSION;
    items.push({
      start: wrapAddress(base + first, addressBytes),
      end: wrapAddress(base + second, addressBytes),
      expression,
    });
  }
}

/** DWARF 5: each item starts with its kind. A default location is put last, so that it matches last. */
function readTaggedList(unit: Unit, reader: ByteReader, hasExpressions: boolean): LocationRange[] {
  const items: LocationRange[] = [];
  const defaults: LocationRange[] = [];
  const expression = () => (hasExpressions ? reader.take(reader.uleb()) : NO_EXPRESSION);
  const add = (start: number, end: number) => items.push({ start, end, expression: expression() });
  const addSized = (start: number) => add(start, start + reader.uleb());
  const direct = () => reader.address(unit.addressBytes);
  const indexed = () => unit.addressAt(reader.uleb());
  let base = unit.root.address(AT.low_pc) ?? 0;
  for (;;) {
    unit.sections.charge();
    switch ((hasExpressions ? LOCATION_KINDS : RANGE_KINDS)[reader.u8()]) {
      case "end":
        return items.concat(defaults);
      case "base_addressx":
        base = indexed();
        break;
      case "base_address":
        base = direct();
        break;
      case "startx_endx":
        add(indexed(), indexed());
        break;
      case "startx_length":
        addSized(indexed());
        break;
      case "offset_pair":
        add(base + reader.uleb(), base + reader.uleb());
        break;
      case "start_end":
        add(direct(), direct());
        break;
      case "start_length":
        addSized(direct());
        break;
      case "default":
        defaults.push({ ...EVERYWHERE, expression: expression() });
        break;
      case "view_pair":
        // gcc's views order the rows at one address. A stopped machine is at an address, so they select nothing.
        reader.uleb();
        reader.uleb();
        break;
      default:
        throw reader.malformed("holds an item of an unknown kind");
    }
  }
}
