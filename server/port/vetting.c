#include "server/port/vetting.h"

#include <stdlib.h>

#include "common/clock.h"
#include "common/redis/inquiry.h"
#include "server/gossip/gossip.h"
#include "server/supervisor/supervisor.h"

enum {
    VERDICT_LIMIT = 64, /* after which the oldest makes room */
    ANSWER_MS = 1000,
};

struct verdict {
    struct peer_id id;
    int64_t linked_ms; /* of the bus's link to it; another program may have the id after that */
    bool is_stock;
};

struct vetting {
    struct node *node;
    struct verdict verdicts[VERDICT_LIMIT];
    size_t count; /* ever */
    struct inquiry *inquiry;
    struct verdict asked;
    int64_t asked_ms;
};

static int64_t linked_ms(const struct peer *peer)
{
    return peer->outbound && peer->outbound->is_connected ? peer->outbound->created_ms : 0;
}

static const struct verdict *find_verdict(const struct vetting *vetting, const struct peer *peer)
{
    for (const struct verdict *verdict = vetting->verdicts;
         verdict < vetting->verdicts + VERDICT_LIMIT; verdict++)
        if (verdict->linked_ms == linked_ms(peer) && strcmp(verdict->id.text, peer->id.text) == 0)
            return verdict;
    return NULL;
}

static bool is_needed(const struct node *node)
{
    const struct server_info *info = &supervisor_view(node->supervisor)->info;
    return node->mode == NODE_NATIVE && info->keys > info->database_keys[0];
}

static void stop_asking(struct vetting *vetting)
{
    inquiry_free(vetting->inquiry);
    vetting->inquiry = NULL;
}

static void on_answer(void *context, const redisReply *reply, const char *failure)
{
    (void)failure;
    struct vetting *vetting = context;
    if (reply) {
        vetting->asked.is_stock = reply->type == REDIS_REPLY_ERROR;
        vetting->verdicts[vetting->count++ % VERDICT_LIMIT] = vetting->asked;
    }
    stop_asking(vetting);
}

static void ask(struct vetting *vetting, const struct peer *peer)
{
    const struct relay *relay = vetting->node->relay;
    struct address address;
    if (vetting->inquiry ||
        !address_from_parts(&address, peer->address.ip, peer->address.port, &(struct error){""}))
        return;
    vetting->asked = (struct verdict){peer->id, linked_ms(peer), false};
    vetting->asked_ms = clock_now_ms();
    vetting->inquiry =
        inquiry_new(relay->loop.base, relay->dialer, &address, ANSWER_MS, on_answer, vetting);
    inquiry_accept_errors(vetting->inquiry);
    inquiry_ask(vetting->inquiry, "KEYWAY STATUS");
}

/* So that after a failover the group's other nodes need not wait to be asked. */
void vetting_tick(struct vetting *vetting)
{
    const struct view *view = vetting->node->view;
    if (clock_now_ms() - vetting->asked_ms > ANSWER_MS)
        stop_asking(vetting);
    for (size_t index = 0; is_needed(vetting->node) && index < view->peer_count; index++) {
        struct peer *peer = view->peers[index];
        if (peer != view->myself && peer_head(peer) == peer_head(view->myself) && linked_ms(peer) &&
            !peer_is(peer, PEER_SUSPECT | PEER_FAILED) && !find_verdict(vetting, peer))
            ask(vetting, peer);
    }
}

const char *vetting_refusal(struct vetting *vetting, const char *host, int64_t port)
{
    const struct view *view = vetting->node->view;
    for (size_t index = 0; is_needed(vetting->node) && index < view->peer_count; index++) {
        const struct peer *peer = view->peers[index];
        if (peer == view->myself || peer->address.port != port ||
            strcmp(peer->address.ip, host) != 0)
            continue;
        const struct verdict *verdict = find_verdict(vetting, peer);
        if (!verdict) {
            ask(vetting, peer);
            return "NOMASTERLINK Can't SYNC until this node has asked yours what it is";
        }
        if (verdict->is_stock)
            return "NOMASTERLINK A stock node has only database 0, and this group has keys in "
                   "others; use keyway-server, or move those databases' home slots to another "
                   "group";
    }
    return NULL;
}

struct vetting *vetting_new(struct node *node)
{
    struct vetting *vetting = memory_new(1, sizeof(*vetting));
    vetting->node = node;
    return vetting;
}

void vetting_free(struct vetting *vetting)
{
    stop_asking(vetting);
    free(vetting);
}
