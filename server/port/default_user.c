#include "server/port/default_user.h"

enum right {
    RIGHT_ENABLED = 1 << 0,
    RIGHT_NO_PASSWORD = 1 << 1,
    RIGHT_KEYS = 1 << 2,
    RIGHT_CHANNELS = 1 << 3,
    RIGHT_COMMANDS = 1 << 4,
    RIGHT_ALL = (1 << 5) - 1,
};

static const struct {
    const char *word;
    unsigned given, taken;
} effects[] = {
    {"on", RIGHT_ENABLED, 0},
    {"off", 0, RIGHT_ENABLED},
    {"nopass", RIGHT_NO_PASSWORD, 0},
    {"resetpass", 0, RIGHT_NO_PASSWORD},
    {"~*", RIGHT_KEYS, 0},
    {"allkeys", RIGHT_KEYS, 0},
    {"resetkeys", 0, RIGHT_KEYS},
    {"&*", RIGHT_CHANNELS, 0},
    {"allchannels", RIGHT_CHANNELS, 0},
    {"resetchannels", 0, RIGHT_CHANNELS},
    {"+@all", RIGHT_COMMANDS, 0},
    {"allcommands", RIGHT_COMMANDS, 0},
    {"nocommands", 0, RIGHT_COMMANDS},
    {"reset", 0, RIGHT_ALL},
};

static unsigned apply(unsigned rights, struct slice word)
{
    for (size_t index = 0; index < ARRAY_LENGTH(effects); index++)
        if (slice_is_word(word, effects[index].word))
            return (rights | effects[index].given) & ~effects[index].taken;
    if (slice_begins_with(word, slice_of(">")) || slice_begins_with(word, slice_of("#")))
        return rights & ~RIGHT_NO_PASSWORD;
    return slice_begins_with(word, slice_of("-")) ? rights & ~RIGHT_COMMANDS : rights;
}

static void refuse(const struct order *order)
{
    request_fail(order->request,
                 "ERR the default user must keep every right and have no password, as the node is "
                 "that user at its server; restrict other users, or the port with a firewall");
}

static void adjust_setuser(struct order *order)
{
    const struct call *call = order->call;
    if (!slice_equal(call->arguments[2], slice_of("default")))
        return;
    unsigned rights = RIGHT_ALL;
    for (size_t index = 3; index < call->count; index++)
        rights = apply(rights, call->arguments[index]);
    if (rights != RIGHT_ALL)
        order->run = refuse;
}

const struct rule default_user_rules[] = {
    {"acl|setuser", NULL, RULE_SERVER, adjust_setuser},
    {NULL, NULL, 0, NULL},
};
