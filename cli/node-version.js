// This runs before everything else, and keeps to old syntax so that an old Node gets as far as the message.
if (Number.parseInt(process.versions.node, 10) < 20) {
  console.error(`faultline: Node 20 or later is needed, and this is Node ${process.versions.node}.`);
  process.exit(2);
}
