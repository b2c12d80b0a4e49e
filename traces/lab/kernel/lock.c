#include "kernel.h"

void spin_lock(struct spinlock *lock)
{
#ifdef CHECK_LOCKS
    if (lock->taken && lock->holder == this_cpu())
        panic("spin_lock: already the holder");
    this_cpu()->locks_held++;
#endif
    // Waiting only reads, so that waiters do not fight over the cache line.
    while (__atomic_exchange_n(&lock->taken, 1, __ATOMIC_ACQUIRE))
        while (lock->taken)
            spin_hint();
    lock->holder = this_cpu();
}

void spin_unlock(struct spinlock *lock)
{
    if (lock->holder != this_cpu())
        panic("spin_unlock: not the holder");
    lock->holder = NULL;
    __atomic_store_n(&lock->taken, 0, __ATOMIC_RELEASE);
#ifdef CHECK_LOCKS
    this_cpu()->locks_held--;
#endif
}
