#include "proxy/sentinel/referral.h"

#include "common/clock.h"
#include "common/net/socket.h"
#include "common/slot.h"
#include "proxy/session/session.h"

enum {
    MEMORY_S = 5
};

static size_t bucket_of(const struct client *client)
{
    return slot_of_key(slice_of(socket_peer(client->connection.socket).host)) % REFERRAL_BUCKETS;
}

void referral_note(struct referrals *referrals, const struct client *client)
{
    referrals->until_ms[bucket_of(client)] = clock_now_ms() + (int64_t)MEMORY_S * 1000;
}

bool referral_explains(const struct referrals *referrals, struct client *client)
{
    return client->relay->seconds - session_of(client)->opened_s <= MEMORY_S &&
           clock_now_ms() < referrals->until_ms[bucket_of(client)];
}
