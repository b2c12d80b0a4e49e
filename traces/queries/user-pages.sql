-- The user pages of the address space that is current at the end of the run.
SELECT vaddr, paddr, pte_flags(flags) AS entry
FROM mappings((SELECT value FROM meta WHERE key = 'steps')) WHERE pte_flags(flags) LIKE '%user%';
