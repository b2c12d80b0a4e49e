/** A thread takes longer to start than the program takes to load, so the launcher runs this first. */
import { startWriterEarly } from "../recorder/writer-start.js";

if (["record", "demo"].includes(process.argv[2])) startWriterEarly();
