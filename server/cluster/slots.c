/* The CLUSTER subcommands that assign slots, and that look into them. */
#include "server/bus/bus.h"
#include "server/cluster/errand.h"
#include "server/cluster/subcommand.h"
#include "server/gossip/orders.h"
#include "server/keys/keys.h"

#define MASTERS_ONLY "Please use SETSLOT only with masters."

static bool read_slot(struct slice text, unsigned *slot, struct error *error)
{
    int64_t number;
    if (!slice_to_integer(text, &number) || number < 0 || number >= SLOT_COUNT)
        return error_set(error, "Invalid or out of range slot");
    *slot = number;
    return true;
}

/* `step` is 2 for ranges. */
static bool read_slots(const struct subcall *call, size_t step, bool is_adding,
                       struct slot_bitmap *slots, struct error *error)
{
    unsigned first, last;
    if (call->count % step != 0)
        return error_set(error, "wrong number of arguments for 'cluster|%sslotsrange' command",
                         is_adding ? "add" : "del");
    for (size_t index = 0; index < call->count && step == 1; index++) {
        if (!read_slot(call->arguments[index], &first, error))
            return false;
    }
    for (size_t index = 0; index < call->count; index += step) {
        if (!read_slot(call->arguments[index], &first, error) ||
            !read_slot(call->arguments[index + step - 1], &last, error))
            return false;
        if (first > last)
            return error_set(error, "start slot number %u is greater than end slot number %u",
                             first, last);
        for (unsigned slot = first; slot <= last; slot++) {
            if ((call->node->view->owners[slot] != NULL) == is_adding)
                return error_set(error, "Slot %u is already %s", slot,
                                 is_adding ? "busy" : "unassigned");
            if (slot_bitmap_has(slots, slot))
                return error_set(error, "Slot %u specified multiple times", slot);
            slot_bitmap_add(slots, slot);
        }
    }
    return !is_adding || peer_is(call->node->view->myself, PEER_MASTER) ||
           error_set(error, "a replica cannot own slots; send this to a master");
}

static void change_slots(const struct subcall *call, size_t step, bool is_adding)
{
    struct slot_bitmap slots = {0};
    struct error error;
    bool is_good = read_slots(call, step, is_adding, &slots, &error);
    if (is_good)
        (is_adding ? order_add_slots : order_delete_slots)(call->gossip, &slots);
    subcall_conclude(call->node, call->request, is_good, &error);
}

void cluster_addslots(const struct subcall *call)
{
    change_slots(call, 1, true);
}

void cluster_addslotsrange(const struct subcall *call)
{
    change_slots(call, 2, true);
}

void cluster_delslots(const struct subcall *call)
{
    change_slots(call, 1, false);
}

void cluster_delslotsrange(const struct subcall *call)
{
    change_slots(call, 2, false);
}

static void flush_slots(struct node *node, struct request *request,
                        const struct errand_subject *subject, bool has_keys)
{
    (void)subject;
    if (has_keys) {
        request_fail(request, "ERR DB must be empty to perform CLUSTER FLUSHSLOTS.");
        return;
    }
    struct slot_bitmap own = *peer_slots(node->view->myself);
    order_delete_slots(bus_gossip(node->bus), &own);
    subcall_conclude(node, request, true, NULL);
}

void cluster_flushslots(const struct subcall *call)
{
    errand_look_for_keys(call->node, call->request, (struct errand_subject){0}, flush_slots);
}

/* SETSLOT NODE, while the slot's keys are counted. */
struct assignment {
    struct node *node;
    struct request *request;
    unsigned slot;
    struct peer_id owner;
};

static bool check_master(const struct peer *peer, struct error *error)
{
    return !peer_is(peer, PEER_REPLICA) || error_set(error, "Target node is not a master");
}

static bool assign(const struct assignment *assignment, bool has_keys, struct error *error)
{
    struct node *node = assignment->node;
    struct gossip *gossip = bus_gossip(node->bus);
    struct peer *owner = gossip_find(gossip, slice_of(assignment->owner.text));
    const struct peer *myself = node->view->myself;
    if (!peer_is(myself, PEER_MASTER))
        return error_set(error, MASTERS_ONLY);
    if (!owner || peer_is(owner, PEER_HANDSHAKE))
        return error_set(error, "Unknown node %s", assignment->owner.text);
    if (!check_master(owner, error))
        return false;
    if (has_keys && owner != myself && node->view->owners[assignment->slot] == myself)
        return error_set(error,
                         "Can't assign hashslot %u to a different node while I still hold keys for "
                         "this hash slot.",
                         assignment->slot);
    order_assign_slot(gossip, assignment->slot, owner, has_keys);
    return true;
}

static void on_counted(void *context, int64_t count, const char *failure)
{
    struct assignment *assignment = context;
    struct error error;
    if (failure)
        request_fail(assignment->request, "%s", failure);
    else
        subcall_conclude(assignment->node, assignment->request,
                         assign(assignment, count > 0, &error), &error);
    free(assignment);
}

static void set_owner(const struct subcall *call, unsigned slot)
{
    const struct view *view = call->node->view;
    const struct peer *owner = subcall_find_peer(call, call->arguments[2]);
    if (!owner)
        return;
    struct assignment *assignment = memory_new(1, sizeof(*assignment));
    *assignment = (struct assignment){call->node, call->request, slot, owner->id};
    if (view->migrating[slot] || (view->owners[slot] == view->myself && owner != view->myself))
        keys_count(call->node->keys, slot, on_counted, assignment);
    else
        on_counted(assignment, 0, NULL);
}

static bool open_slot(const struct subcall *call, unsigned slot, bool is_leaving,
                      struct error *error)
{
    bool is_ours = call->node->view->owners[slot] == call->node->view->myself;
    if (is_ours != is_leaving)
        return error_set(error, "I'm %s the owner of hash slot %u", is_ours ? "already" : "not",
                         slot);
    struct peer *other = gossip_find(call->gossip, call->arguments[2]);
    if (!other || peer_is(other, PEER_HANDSHAKE))
        return error_set(error, "I don't know about node %.*s", SHOWN(call->arguments[2]));
    if (!check_master(other, error))
        return false;
    order_open_slot(call->gossip, slot, is_leaving ? other : NULL, is_leaving ? NULL : other);
    return true;
}

static bool set_state(const struct subcall *call, unsigned slot, struct error *error)
{
    struct slice action = call->arguments[1];
    if (call->count == 3 &&
        (slice_is_word(action, "migrating") || slice_is_word(action, "importing")))
        return open_slot(call, slot, slice_is_word(action, "migrating"), error);
    if (call->count != 2 || !slice_is_word(action, "stable"))
        return error_set(error,
                         "Invalid CLUSTER SETSLOT action or number of arguments. Try CLUSTER HELP");
    order_open_slot(call->gossip, slot, NULL, NULL);
    return true;
}

void cluster_setslot(const struct subcall *call)
{
    unsigned slot;
    struct error error;
    if (!peer_is(call->node->view->myself, PEER_MASTER))
        request_fail(call->request, "ERR " MASTERS_ONLY);
    else if (!read_slot(call->arguments[0], &slot, &error))
        request_fail(call->request, "ERR %s", error.text);
    else if (call->count == 3 && slice_is_word(call->arguments[1], "node"))
        set_owner(call, slot);
    else
        subcall_conclude(call->node, call->request, set_state(call, slot, &error), &error);
}

void cluster_keyslot(const struct subcall *call)
{
    subcall_answer_number(call, slot_of_key(call->arguments[0]));
}

void cluster_countkeysinslot(const struct subcall *call)
{
    int64_t slot;
    if (!subcall_read_integer(call, call->arguments[0], &slot))
        return;
    if (slot < 0 || slot >= SLOT_COUNT)
        request_fail(call->request, "ERR Invalid slot");
    else
        keys_answer_count(call->node->keys, call->request, slot);
}

void cluster_getkeysinslot(const struct subcall *call)
{
    int64_t slot, limit;
    if (!subcall_read_integer(call, call->arguments[0], &slot) ||
        !subcall_read_integer(call, call->arguments[1], &limit))
        return;
    if (slot < 0 || slot >= SLOT_COUNT || limit < 0)
        request_fail(call->request, "ERR Invalid slot or number of keys");
    else
        keys_answer_list(call->node->keys, call->request, slot, limit);
}
