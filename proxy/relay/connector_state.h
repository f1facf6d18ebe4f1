/* The inside of a connector, for connector.c, which makes its attempts, and connector_greeting.c,
 * which knows what to ask a server and which answers will do. */
#pragma once

#include "proxy/relay/connector.h"

/* The commands of a greeting, in the order in which they are sent. */
enum question {
    QUESTION_PROXY,
    QUESTION_NAME,
    QUESTION_VERSION,
    QUESTION_HERALD,
    QUESTION_PING,
    QUESTION_ROLE,
    QUESTION_READ_ONLY,
    QUESTION_QUORUM,
    QUESTION_FENCE,
    QUESTION_GATE,
    QUESTION_DATABASE,
    QUESTION_PROTOCOL,
    QUESTION_ID,
    QUESTION_COUNT,
};

struct connector {
    struct relay *relay;
    const struct address *address;
    struct connector_options options;
    const struct connector_handlers *handlers;
    void *context;
    int64_t delay_ms;     /* before the next attempt */
    int64_t connected_ms; /* when the last connection was handed over */
    struct event *retry_timer;
    struct dial *dial;
    struct event *greeting; /* waits for the answer, and owns the socket meanwhile */
    enum question question; /* whose answer comes next */
    struct input answer;
    int64_t id;
    enum peer_kind peer;
    enum fence_verdict verdict;
    struct error objection; /* the fence's */
    uint64_t ticket;        /* the gate's, or 0 */
    int64_t gate_deadline_ms;
    struct promotion promotion;
    bool heralds, asks_quorum; /* in this greeting */
    int64_t replica_count;     /* by its answer to ROLE */
};

/* The first question from `question` on that this connector asks. */
enum question connector_next_question(const struct connector *connector, enum question question);

void connector_encode_question(const struct connector *connector, enum question question,
                               struct rope *rope);

/* Notes what the answer to its present question says, and returns whether that will do. */
bool connector_takes_answer(struct connector *connector, struct reply answer);
