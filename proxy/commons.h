/* What all of a proxy's workers share. The crew fills it in before the first client comes and
 * frees it after the last worker; in between, only atomics and what has its own lock change. */
#pragma once

#include <stdatomic.h>

#include "common/net/address.h"
#include "common/settings/settings.h"
#include "proxy/cluster/beacon.h"

struct census;
struct keeper;
struct mailbox;
struct referrals;
struct roster;

struct commons {
    const struct settings *settings;
    struct address announced;
    char *name;      /* given to servers; no other process has it */
    char run_id[41]; /* random hex */
    int64_t started_ms;
    size_t worker_count;
    struct mailbox **mailboxes; /* by index of worker */
    struct census *census;
    atomic_size_t client_limit;
    _Atomic uint64_t rejected_clients; /* by that limit */
    struct keeper *keeper;
    struct roster *roster;
    struct referrals *referrals;
    int news;              /* an eventfd that wakes the main thread */
    atomic_bool is_behind; /* a server's marker has shown that the store may have a newer epoch */
    struct beacon beacon;
    _Atomic uint64_t last_client_id;
    atomic_size_t monitor_count; /* clients that have sent MONITOR */
};
