/* What a client may subscribe to, and the words that Redis has for each kind. */
#pragma once

enum topic_kind {
    TOPIC_CHANNEL,
    TOPIC_PATTERN,
    TOPIC_SHARD_CHANNEL,
    TOPIC_KINDS,
};

struct topic_words {
    const char *subscribe, *unsubscribe, *message;
};

extern const struct topic_words topic_words[TOPIC_KINDS];
