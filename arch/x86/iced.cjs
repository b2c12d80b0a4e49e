// The library takes a tenth of a second to load. In this form that can wait, and the build can still bundle it.
exports.loadIced = () => require("iced-x86");
