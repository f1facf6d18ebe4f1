#include "server/port/extensions.h"

#include <ctype.h>
#include <sys/param.h>

#include "common/clock.h"
#include "common/resp/reply_framer.h"
#include "server/port/blockage.h"
#include "server/port/precheck.h"
#include "server/port/stall.h"
#include "server/supervisor/supervisor.h"

enum {
    NAME_LIMIT = 128,
    /* A module may have been loaded on the server itself, so an unknown command has that asked
     * again, but no more often than this. */
    FRESH_MS = 1000,
    /* Places in a row of COMMAND. */
    ROW_NAME = 0,
    ROW_ARITY = 1,
    ROW_FLAGS = 2,
    ROW_FIRST_KEY = 3,
    ROW_LAST_KEY = 4,
    ROW_KEY_STEP = 5,
    ROW_SUBCOMMANDS = 9,
};

#define ANSWER_LIMIT (16 * MIB)

/* It stays when its module goes, since queued commands may refer to it. */
struct extension {
    struct slice name; /* in lower case, with its NUL */
    struct command command;
    int64_t first_key, last_key, key_step;
    bool has_subcommands, has_movable_keys;
    uint64_t listing; /* the last that it was in */
};

struct hello_answer {
    struct part_listener listener;
    char *bytes;
    size_t length;
};

struct extensions {
    struct port *port;
    struct hello_answer hellos[PROTOCOL_COUNT];
    struct slice_map by_name;
    struct part_listener listing_listener;
    uint64_t listing;
    int64_t listed_ms; /* 0 if the listing is out of date */
    bool is_listing;
};

struct extensions *extensions_new(void)
{
    return memory_new(1, sizeof(struct extensions));
}

void extensions_free(struct extensions *extensions)
{
    for (size_t index = 0; index < PROTOCOL_COUNT; index++)
        free(extensions->hellos[index].bytes);
    slice_map_clear(&extensions->by_name, free);
    free(extensions);
}

static void ask(struct port *port, struct backend *lane, const char *word,
                struct part_listener *listener)
{
    struct request *chore = request_start_chore(port->node->relay, listener);
    chore->kept = ANSWER_LIMIT;
    ENCODE_COMMAND(port_pool(port), backend_begin(lane), slice_of(word));
    backend_submit(lane, chore);
}

static void on_hello(struct part_listener *listener, struct request *chore)
{
    struct hello_answer *hello = CONTAINER_OF(listener, struct hello_answer, listener);
    if (!reply_is_error(&chore->reply)) {
        hello->bytes = memory_resize(hello->bytes, chore->reply.length, 1);
        hello->length = rope_peek(&chore->reply, hello->bytes, chore->reply.length);
    }
    request_end_chore(chore);
}

void extensions_note_change(struct port *port)
{
    port->extensions->listed_ms = 0;
    for (size_t index = 0; index < PROTOCOL_COUNT; index++) {
        struct hello_answer *hello = &port->extensions->hellos[index];
        hello->listener.answered = on_hello;
        if (backend_is_admitting(port->side_lanes[index]))
            ask(port, port->side_lanes[index], "HELLO", &hello->listener);
    }
}

struct reply extensions_hello(const struct port *port, int protocol)
{
    const struct hello_answer *hello = &port->extensions->hellos[protocol - 2];
    return hello->bytes ? reply_at((struct slice){hello->bytes, hello->length}, 0)
                        : (struct reply){0};
}

/* Joins the words as Redis does for a subcommand. Empty if they are too long. */
static struct slice join(const struct slice *words, size_t count, char name[NAME_LIMIT])
{
    size_t length = 0;
    for (size_t word = 0; word < count; word++) {
        if (length + words[word].length >= NAME_LIMIT)
            return (struct slice){name, 0};
        for (size_t index = 0; index < words[word].length; index++)
            name[length++] = (char)tolower((unsigned char)words[word].data[index]);
        name[length++] = word + 1 < count ? '|' : '\0';
    }
    return (struct slice){name, length};
}

static unsigned read_flags(struct reply list, bool *has_movable_keys)
{
    unsigned flags = 0;
    *has_movable_keys =
        memmem(list.wire.data, list.wire.length, "+movablekeys\r", strlen("+movablekeys\r"));
    for (struct reply item; reply_next(&list.elements, &item);)
        flags |= slice_is_word(item.text, "write")      ? COMMAND_WRITE
                 : slice_is_word(item.text, "readonly") ? COMMAND_READONLY
                 : slice_is_word(item.text, "admin")    ? COMMAND_ADMIN
                 : slice_is_word(item.text, "blocking") ? COMMAND_BLOCKING
                                                        : 0;
    return flags;
}

static void learn(struct extensions *extensions, struct reply row)
{
    char text[NAME_LIMIT];
    struct slice word = reply_at(row.elements, ROW_NAME).text;
    struct slice name = join(&word, 1, text);
    const struct command *known;
    if (name.length == 0 || command_find(&word, 1, &known) != COMMAND_UNKNOWN)
        return;
    struct extension *extension = slice_map_find(&extensions->by_name, name);
    if (!extension)
        extension = slice_map_add(&extensions->by_name, name, sizeof(*extension));
    struct reply subcommands = reply_at(row.elements, ROW_SUBCOMMANDS);
    extension->command = (struct command){
        .name = extension->name.data,
        .arity = (int)reply_at(row.elements, ROW_ARITY).number,
        .flags = read_flags(reply_at(row.elements, ROW_FLAGS), &extension->has_movable_keys)};
    extension->first_key = reply_at(row.elements, ROW_FIRST_KEY).number;
    extension->last_key = reply_at(row.elements, ROW_LAST_KEY).number;
    extension->key_step = reply_at(row.elements, ROW_KEY_STEP).number;
    extension->has_subcommands = subcommands.number > 0;
    extension->listing = extensions->listing;
    for (struct reply subcommand; reply_next(&subcommands.elements, &subcommand);)
        learn(extensions, subcommand);
}

static void on_listed(struct part_listener *listener, struct request *chore)
{
    struct extensions *extensions = CONTAINER_OF(listener, struct extensions, listing_listener);
    struct reply rows = reply_at(rope_flatten(request_pool(chore), &chore->reply), 0);
    extensions->listing += rows.type == '*';
    for (struct reply row; rows.type == '*' && reply_next(&rows.elements, &row);)
        learn(extensions, row);
    request_end_chore(chore);
    extensions->is_listing = false;
    extensions->listed_ms = clock_now_ms();
    stall_review(extensions->port);
}

static const struct extension *look_up(const struct extensions *extensions, const struct call *call,
                                       size_t word_count)
{
    char text[NAME_LIMIT];
    if (memchr(call->arguments[0].data, '|', call->arguments[0].length))
        return NULL;
    const struct extension *extension =
        slice_map_find(&extensions->by_name, join(call->arguments, word_count, text));
    return extension && extension->listing == extensions->listing ? extension : NULL;
}

static void describe(struct order *order, const struct extension *extension)
{
    int64_t count = (int64_t)order->call->count, first = extension->first_key;
    int64_t last =
        extension->last_key < 0 ? count + extension->last_key : MIN(extension->last_key, count - 1);
    if (first > 0 && first <= last && extension->key_step > 0)
        order->keys.ranges[order->keys.range_count++] = (struct key_range){
            first, (last - first) / extension->key_step + 1, extension->key_step};
    unsigned flags = extension->command.flags;
    order->flags = flags & COMMAND_READONLY ? RULE_READS : RULE_READS | RULE_WRITES;
    /* One that names neither keys nor an effect may well be about its connection. */
    if (flags & COMMAND_BLOCKING)
        blockage_apply(order);
    else if (order->keys.range_count == 0 && !(flags & (COMMAND_READONLY | COMMAND_WRITE)))
        order->flags |= RULE_LINE;
}

static bool must_ask(struct port *port)
{
    struct extensions *extensions = port->extensions;
    if (supervisor_view(port->node->supervisor)->state != SERVER_UP ||
        !backend_is_connected(port->side_lanes[0]) ||
        (extensions->listed_ms && clock_now_ms() - extensions->listed_ms < FRESH_MS))
        return false;
    if (!extensions->is_listing) {
        extensions->port = port;
        extensions->is_listing = true;
        extensions->listing_listener.answered = on_listed;
        ask(port, port->side_lanes[0], "COMMAND", &extensions->listing_listener);
    }
    return true;
}

bool extensions_find(struct order *order, enum command_match *match)
{
    const struct call *call = order->call;
    if (*match != COMMAND_UNKNOWN)
        return true;
    const struct extensions *extensions = order->port->extensions;
    const struct extension *extension = look_up(extensions, call, 1);
    if ((!extension || !extensions->listed_ms) && must_ask(order->port)) {
        struct client *client = caller_client(order->caller);
        if (client->open_count > 0)
            client_hold(client);
        else
            stall_begin(order->caller);
        return false;
    }
    if (!extension)
        return true;
    order->command = &extension->command;
    if (extension->has_subcommands && call->count > 1 &&
        !(extension = look_up(extensions, call, 2))) {
        *match = COMMAND_UNKNOWN_SUBCOMMAND;
        return true;
    }
    order->command = &extension->command;
    int arity = extension->command.arity;
    bool fits = arity < 0 ? call->count >= (size_t)-arity : call->count == (size_t)arity;
    *match = fits ? COMMAND_FOUND : COMMAND_WRONG_ARITY;
    if (!fits)
        return true;
    describe(order, extension);
    return !extension->has_movable_keys || precheck_keys(order);
}
