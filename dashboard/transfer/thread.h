/* Starts a thread that takes no signals, which are the main thread's business. */
#pragma once

#include <pthread.h>
#include <signal.h>

/* Returns 0 or an errno. */
static inline int thread_start(pthread_t *thread, void *(*run)(void *), void *context)
{
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before);
    int status = pthread_create(thread, NULL, run, context);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return status;
}
