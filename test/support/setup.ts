import { setTimeout } from "node:timers/promises";
import { beforeEach } from "vitest";

// A file of synchronous tests never lets vitest's worker read its messages, and after a minute of that the run fails.
beforeEach(() => setTimeout(1));
