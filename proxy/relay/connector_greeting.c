#include "proxy/relay/connector_state.h"

#include "common/clock.h"
#include "common/resp/encode.h"

enum question connector_next_question(const struct connector *connector, enum question question)
{
    const struct connector_options *options = &connector->options;
    bool is_node = connector->peer != PEER_KIND_SERVER;
    while (((question == QUESTION_PROXY || question == QUESTION_VERSION) && !is_node) ||
           (question == QUESTION_HERALD && (!connector->heralds || is_node)) ||
           (question == QUESTION_READ_ONLY && !(is_node && options->wants_replica)) ||
           (question == QUESTION_QUORUM && !connector->asks_quorum) ||
           (question == QUESTION_FENCE && (!connector->relay->options.fence || is_node)) ||
           (question == QUESTION_GATE &&
            (!connector->relay->options.gate || options->wants_replica || options->is_early)) ||
           (question == QUESTION_DATABASE && options->dialect.database == 0) ||
           (question == QUESTION_PROTOCOL && options->dialect.protocol == 2) ||
           (question == QUESTION_ID && !options->asks_id))
        question++;
    return question;
}

void connector_encode_question(const struct connector *connector, enum question question,
                               struct rope *rope)
{
    struct buffer_pool *pool = &connector->relay->loop.pool;
    switch (question) {
    case QUESTION_PROXY:
        ENCODE_COMMAND(pool, rope, slice_of("KEYWAY"), slice_of("PROXY"));
        break;
    case QUESTION_VERSION:
        ENCODE_COMMAND(pool, rope, slice_of("HELLO"));
        break;
    case QUESTION_READ_ONLY:
        ENCODE_COMMAND(pool, rope, slice_of("READONLY"));
        break;
    case QUESTION_NAME:
        ENCODE_COMMAND(pool, rope, slice_of("CLIENT"), slice_of("SETNAME"),
                       slice_of(connector->relay->options.name));
        break;
    case QUESTION_HERALD:
        connector->relay->options.herald(connector->relay->options.context,
                                         connector->promotion.epoch, rope);
        break;
    case QUESTION_PING:
        ENCODE_COMMAND(pool, rope, slice_of("PING"));
        break;
    case QUESTION_ROLE:
        ENCODE_COMMAND(pool, rope, slice_of("ROLE"));
        break;
    case QUESTION_QUORUM:
        ENCODE_COMMAND(pool, rope, slice_of("CONFIG"), slice_of("GET"),
                       slice_of("min-replicas-to-write"));
        break;
    case QUESTION_FENCE:
        connector->relay->options.fence->ask(connector->relay->options.context, rope);
        break;
    case QUESTION_GATE:
        connector->relay->options.gate->ask(connector->relay->options.context, rope);
        break;
    case QUESTION_DATABASE:
        encode_header(pool, rope, '*', 2);
        encode_text(pool, rope, "SELECT");
        encode_decimal(pool, rope, connector->options.dialect.database);
        break;
    case QUESTION_PROTOCOL:
        ENCODE_COMMAND(pool, rope, slice_of("HELLO"), slice_of("3"));
        break;
    case QUESTION_ID:
        ENCODE_COMMAND(pool, rope, slice_of("CLIENT"), slice_of("ID"));
        break;
    case QUESTION_COUNT:
        break;
    }
}

/* Until then it would refuse the writes that have been held for it. */
static bool has_quorum(const struct connector *connector, struct reply setting)
{
    int64_t needed;
    return !slice_to_integer(reply_at(setting.elements, 1).text, &needed) ||
           connector->replica_count >= needed;
}

bool connector_takes_answer(struct connector *connector, struct reply answer)
{
    const struct relay_options *options = &connector->relay->options;
    switch (connector->question) {
    case QUESTION_PROXY:
        connector->peer = answer.type == '+' ? PEER_KIND_KEYWAY_NODE : PEER_KIND_STOCK;
        return answer.type == '+' ||
               slice_begins_with(answer.text, slice_of("ERR unknown command"));
    case QUESTION_VERSION:
        if (connector->peer == PEER_KIND_STOCK &&
            slice_begins_with(reply_field(answer, "version").text, slice_of("7.0.")))
            connector->peer = PEER_KIND_STOCK_7_0;
        return true;
    case QUESTION_HERALD:
        return true;
    case QUESTION_PING:
        return slice_is_word(answer.text, "PONG");
    case QUESTION_ROLE:
        connector->replica_count = reply_at(answer.elements, 2).number;
        return connector->options.is_early || options->takes_any_role ||
               slice_is_word(reply_at(answer.elements, 0).text,
                             connector->options.wants_replica ? "slave" : "master");
    case QUESTION_QUORUM:
        return has_quorum(connector, answer);
    case QUESTION_FENCE:
        connector->verdict = options->fence->judge(options->context, answer, &connector->objection);
        return connector->verdict == FENCE_OPEN;
    case QUESTION_GATE:
        connector->ticket = options->gate->judge(options->context, answer);
        connector->gate_deadline_ms = clock_now_ms() + options->server_timeout_ms / 2;
        return true;
    case QUESTION_PROTOCOL:
        return answer.type == '%';
    case QUESTION_ID:
        connector->id = answer.number;
        return answer.type == ':';
    default:
        return answer.type == '+' && slice_is_word(answer.text, "OK");
    }
}
