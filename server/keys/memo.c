#include "server/keys/memo.h"

#include "server/supervisor/supervisor.h"

/* A scratch key, which proxies do not show. The number is the version of its format. */
#define NAME "{}:keyway-scratch:purge:1"

struct content {
    char author[PEER_ID_LENGTH];
    struct slot_bitmap slots;
};

bool memo_is_named(struct slice name)
{
    return slice_equal(name, slice_of(NAME));
}

void memo_init(struct memo *memo, struct node *node, memo_handler *found)
{
    *memo = (struct memo){.node = node, .found = found, .author = node->view->myself->id};
    line_init(&memo->line, node->relay, supervisor_address(node->supervisor));
}

static void ignore_reply(void *context, struct reply reply)
{
    (void)context, (void)reply;
}

void memo_write(struct memo *memo, const struct slot_bitmap *slots)
{
    struct content content = {.slots = *slots};
    memcpy(content.author, memo->node->view->myself->id.text, sizeof(content.author));
    struct slice value = {(const char *)&content, sizeof(content)};
    memo->may_exist = true;
    LINE_ASK(&memo->line, ignore_reply, NULL, slice_of("SET"), slice_of(NAME), value);
}

void memo_erase(struct memo *memo, line_callback *callback, void *context)
{
    LINE_ASK(&memo->line, callback, context, slice_of("DEL"), slice_of(NAME));
}

bool memo_is_unread(const struct memo *memo)
{
    const struct node *node = memo->node;
    return node->mode != NODE_PROXIED && peer_is(node->view->myself, PEER_MASTER) &&
           node->is_server_ready && memo->read_run != supervisor_view(node->supervisor)->run;
}

/* A slot that has come back meanwhile may have new keys, which cannot be told from the old. */
static bool find_slots(const struct memo *memo, struct slice value, struct slot_bitmap *slots)
{
    const struct view *view = memo->node->view;
    struct content content;
    if (value.length != sizeof(content) ||
        memcmp(value.data, memo->author.text, sizeof(content.author)) != 0)
        return false;
    memcpy(&content, value.data, sizeof(content));
    SLOT_BITMAP_EACH (slot, &content.slots)
        if (view->owners[slot] && view->owners[slot] != view->myself && !view->importing[slot])
            slot_bitmap_add(slots, slot);
    return slot_bitmap_next(slots, 0) < SLOT_COUNT;
}

static void on_read(void *context, struct reply reply)
{
    struct memo *memo = context;
    memo->is_reading = false;
    if (reply.type != '*' || !memo_is_unread(memo))
        return;
    struct slice value = reply_at(reply.elements, 0).text;
    struct slot_bitmap slots = {0};
    memo->may_exist = find_slots(memo, value, &slots);
    memo->read_run = supervisor_view(memo->node->supervisor)->run;
    memo->author = memo->node->view->myself->id;
    if (memo->may_exist)
        memo->found(memo, &slots);
    else if (value.length > 0)
        memo_erase(memo, ignore_reply, NULL);
}

void memo_review(struct memo *memo)
{
    const struct peer *myself = memo->node->view->myself;
    if (memo->node->mode == NODE_PROXIED || !peer_is(myself, PEER_MASTER)) {
        memo->author = myself->master ? myself->master->id : (struct peer_id){0};
        memo->read_run = 0;
    } else if (memo_is_unread(memo) && !memo->is_reading) {
        /* Unlike GET, this takes a value of any type. */
        memo->is_reading = true;
        LINE_ASK(&memo->line, on_read, memo, slice_of("MGET"), slice_of(NAME));
    }
}
