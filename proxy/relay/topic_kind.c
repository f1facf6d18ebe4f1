#include "proxy/relay/topic_kind.h"

const struct topic_words topic_words[TOPIC_KINDS] = {
    [TOPIC_CHANNEL] = {"subscribe", "unsubscribe", "message"},
    [TOPIC_PATTERN] = {"psubscribe", "punsubscribe", "pmessage"},
    [TOPIC_SHARD_CHANNEL] = {"ssubscribe", "sunsubscribe", "smessage"},
};
