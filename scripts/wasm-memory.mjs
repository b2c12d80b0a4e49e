// From "Binary Format" in the WebAssembly specification.
const HEADER_BYTES = 8;
const MEMORY_SECTION = 5;
const [NO_MAXIMUM, HAS_MAXIMUM] = [0, 1];

function readUnsigned(bytes, start) {
  const end = bytes.findIndex((byte, at) => at >= start && byte < 0x80) + 1;
  return { end, value: bytes.subarray(start, end).reduceRight((sum, byte) => sum * 0x80 + (byte & 0x7f), 0) };
}

const unsigned = (value) => (value < 0x80 ? [value] : [0x80 | (value & 0x7f), ...unsigned(value >> 7)]);

/** Gives a module's one memory a maximum. For a memory with none, V8 reserves up to 4 GB of whatever `ulimit -v` leaves. */
export function withMemoryLimit(module, pages) {
  for (let at = HEADER_BYTES; at < module.length; ) {
    const size = readUnsigned(module, at + 1);
    const end = size.end + size.value;
    const [count, limits, ...initial] = module[at] === MEMORY_SECTION ? module.subarray(size.end, end) : [];
    if (count === 1 && limits === NO_MAXIMUM) {
      const body = [count, HAS_MAXIMUM, ...initial, ...unsigned(pages)];
      const section = Buffer.from([MEMORY_SECTION, ...unsigned(body.length), ...body]);
      return Buffer.concat([module.subarray(0, at), section, module.subarray(end)]);
    }
    at = end;
  }
  return module;
}
