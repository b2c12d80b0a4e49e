-- The last 40 steps of the run, with their source lines.
SELECT step, cpu, pid, pc, text, function, source(file, line) AS source
FROM steps((SELECT value - 40 FROM meta WHERE key = 'steps'), (SELECT value FROM meta WHERE key = 'steps'));
