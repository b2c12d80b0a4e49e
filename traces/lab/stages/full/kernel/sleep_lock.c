#include "kernel.h"

void sleep_lock(struct sleeplock *lock)
{
    spin_lock(&lock->guard);
    while (lock->taken)
        block_on(lock, &lock->guard);
    lock->taken = true;
    lock->holder = current_process();
    spin_unlock(&lock->guard);
}

void sleep_unlock(struct sleeplock *lock)
{
    spin_lock(&lock->guard);
    if (!lock->taken || lock->holder != current_process())
        panic("sleep_unlock: not the holder");
    lock->holder = NULL;
    lock->taken = false;
    wake(lock);
    spin_unlock(&lock->guard);
}
