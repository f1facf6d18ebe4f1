#include "common/memory.h"
#include "server/gossip/wire.h"

/* A channel and a message of Redis's largest size. */
#define LONGEST_BODY (GIB + PUBLISH_CHANNEL)
#define LONGEST_EXTENSIONS MIB

const char *message_type_name(enum message_type type)
{
    static const char *const names[MESSAGE_TYPE_COUNT] = {
        "ping",     "pong",   "meet",    "fail",   "publish",      "auth-req",
        "auth-ack", "update", "mfstart", "module", "publishshard",
    };
    return names[type];
}

static bool body_can_be(unsigned type, size_t rumour_count, size_t size)
{
    size_t rumours = rumour_count * MESSAGE_RUMOUR_SIZE;
    switch (type) {
    case MESSAGE_PING:
    case MESSAGE_PONG:
    case MESSAGE_MEET:
        return size >= rumours && size - rumours <= LONGEST_EXTENSIONS;
    case MESSAGE_FAIL:
        return size == PEER_ID_LENGTH;
    case MESSAGE_AUTH_REQUEST:
    case MESSAGE_AUTH_ACK:
    case MESSAGE_MFSTART:
        return size == 0;
    case MESSAGE_UPDATE:
        return size == UPDATE_SIZE;
    case MESSAGE_PUBLISH:
    case MESSAGE_PUBLISHSHARD:
        return size >= PUBLISH_CHANNEL;
    case MESSAGE_MODULE:
        return size >= MODULE_PAYLOAD;
    default:
        return true;
    }
}

bool message_measure(struct slice start, size_t *length, struct error *error)
{
    *length = 0;
    if (start.length >= AT_LENGTH && !slice_begins_with(start, slice_of(WIRE_SIGNATURE)))
        return error_set(error, "it does not begin with the bus's signature");
    if (start.length < AT_VERSION)
        return true;
    size_t total = wire_get(start.data + AT_LENGTH, 4);
    if (total < MESSAGE_HEADER_SIZE || total - MESSAGE_HEADER_SIZE > LONGEST_BODY)
        return error_set(error, "no message is %zu bytes long", total);
    if (start.length < MESSAGE_PREFIX_SIZE)
        return true;
    unsigned type = wire_get(start.data + AT_TYPE, 2);
    if (wire_get(start.data + AT_VERSION, 2) == MESSAGE_VERSION &&
        !body_can_be(type, wire_get(start.data + AT_RUMOUR_COUNT, 2), total - MESSAGE_HEADER_SIZE))
        return error_set(error, "a length of %zu bytes does not fit this %s", total,
                         message_type_name(type));
    *length = total;
    return true;
}

static bool read_id(struct peer_id *id, const char *at)
{
    return peer_id_parse(id, (struct slice){at, PEER_ID_LENGTH});
}

/* Unterminated text fills its field. */
static struct slice text_at(const char *at, size_t size)
{
    return (struct slice){at, strnlen(at, size)};
}

static bool read_ip(char ip[PEER_IP_SIZE], const char *at)
{
    struct slice text = text_at(at, PEER_IP_SIZE);
    if (!peer_ip_is_valid(text))
        return false;
    memcpy(ip, text.data, text.length + 1);
    return true;
}

static bool read_rumour(struct rumour *rumour, const char *at)
{
    *rumour = (struct rumour){
        .ping_sent_s = wire_get(at + RUMOUR_PING_SENT, 4),
        .pong_received_s = wire_get(at + RUMOUR_PONG_RECEIVED, 4),
        .address.port = wire_get(at + RUMOUR_PORT, 2),
        .address.bus_port = wire_get(at + RUMOUR_BUS_PORT, 2),
        .flags = wire_get(at + RUMOUR_FLAGS, 2) & PEER_ALL_FLAGS,
    };
    return read_id(&rumour->id, at) && read_ip(rumour->address.ip, at + RUMOUR_IP);
}

struct rumour message_rumour(const struct message *message, size_t index)
{
    struct rumour rumour;
    read_rumour(&rumour, message->rumour_bytes + index * MESSAGE_RUMOUR_SIZE);
    return rumour;
}

static bool next_extension(struct slice *rest, unsigned *type, struct slice *data)
{
    if (rest->length < EXTENSION_DATA)
        return false;
    size_t length = wire_get(rest->data, 4);
    if (length < EXTENSION_DATA || length > rest->length || length % EXTENSION_ALIGNMENT != 0)
        return false;
    *type = wire_get(rest->data + EXTENSION_TYPE, 2);
    *data = (struct slice){rest->data + EXTENSION_DATA, length - EXTENSION_DATA};
    *rest = (struct slice){rest->data + length, rest->length - length};
    return true;
}

static bool read_forgotten(struct slice data, struct peer_id *id, uint64_t *seconds)
{
    if (data.length < PEER_ID_LENGTH + sizeof(*seconds) || !read_id(id, data.data))
        return false;
    *seconds = wire_get(data.data + PEER_ID_LENGTH, sizeof(*seconds));
    return true;
}

bool message_next_forgotten(struct slice *extensions, struct peer_id *id, uint64_t *seconds)
{
    unsigned type;
    struct slice data;
    while (next_extension(extensions, &type, &data)) {
        if (type == EXTENSION_FORGOTTEN)
            return read_forgotten(data, id, seconds);
    }
    return false;
}

static bool read_extensions(struct message *message, size_t count, struct error *error)
{
    struct slice rest = message->extensions;
    for (; count > 0; count--) {
        unsigned type;
        struct slice data;
        if (!next_extension(&rest, &type, &data))
            return error_set(error, "an extension has a wrong length");
        struct slice text = text_at(data.data, data.length);
        if (type <= EXTENSION_NODE_NAME && text.length == data.length)
            return error_set(error, "a name in an extension is not terminated");
        if (type == EXTENSION_HOSTNAME) {
            if (!peer_hostname_is_valid(text))
                return error_set(error, "its host name is not one");
            message->hostname = text;
        }
        if (type == EXTENSION_FORGOTTEN &&
            !read_forgotten(data, &(struct peer_id){0}, &(uint64_t){0}))
            return error_set(error, "an extension does not name the node to forget");
    }
    return rest.length == 0 || error_set(error, "it is longer than its counts say");
}

static bool read_heartbeat(struct message *message, const char *header, struct slice body,
                           struct error *error)
{
    message->rumour_count = wire_get(header + AT_RUMOUR_COUNT, 2);
    message->rumour_bytes = body.data;
    size_t size = message->rumour_count * MESSAGE_RUMOUR_SIZE;
    for (size_t at = 0; at < size; at += MESSAGE_RUMOUR_SIZE) {
        struct rumour rumour;
        if (!read_rumour(&rumour, body.data + at))
            return error_set(error, "a gossip entry has a bad id or address");
    }
    message->extensions = (struct slice){body.data + size, body.length - size};
    return read_extensions(message, wire_get(header + AT_EXTENSION_COUNT, 2), error);
}

static bool read_publication(struct message *message, struct slice body, struct error *error)
{
    size_t channel = wire_get(body.data, 4);
    size_t payload = wire_get(body.data + PUBLISH_PAYLOAD_LENGTH, 4);
    if (PUBLISH_CHANNEL + channel + payload != body.length)
        return error_set(error, "its channel and message do not add up to its length");
    message->channel = (struct slice){body.data + PUBLISH_CHANNEL, channel};
    message->payload = (struct slice){message->channel.data + channel, payload};
    return true;
}

static bool read_body(struct message *message, struct slice bytes, struct error *error)
{
    struct slice body = {bytes.data + MESSAGE_HEADER_SIZE, bytes.length - MESSAGE_HEADER_SIZE};
    switch (message->type) {
    case MESSAGE_PING:
    case MESSAGE_PONG:
    case MESSAGE_MEET:
        return read_heartbeat(message, bytes.data, body, error);
    case MESSAGE_FAIL:
        return read_id(&message->subject, body.data) || error_set(error, "it names no node");
    case MESSAGE_UPDATE:
        message->subject_epoch = wire_get(body.data, 8);
        message->subject_slots = (const struct slot_bitmap *)(body.data + UPDATE_SLOTS);
        return read_id(&message->subject, body.data + UPDATE_SUBJECT) ||
               error_set(error, "it names no node");
    case MESSAGE_PUBLISH:
    case MESSAGE_PUBLISHSHARD:
        return read_publication(message, body, error);
    case MESSAGE_MODULE:
        return MODULE_PAYLOAD + wire_get(body.data + MODULE_PAYLOAD_LENGTH, 4) == body.length ||
               error_set(error, "its payload does not add up to its length");
    default:
        return true;
    }
}

static bool read_header(struct message *message, const char *at, struct error *error)
{
    static const char nobody[PEER_ID_LENGTH];
    *message = (struct message){
        .type = wire_get(at + AT_TYPE, 2),
        .address.port = wire_get(at + AT_PORT, 2),
        .address.bus_port = wire_get(at + AT_BUS_PORT, 2),
        .flags = wire_get(at + AT_FLAGS, 2) & PEER_ALL_FLAGS,
        .options = wire_get(at + AT_OPTIONS, 1),
        .is_ok = at[AT_STATE] == 0,
        .current_epoch = wire_get(at + AT_CURRENT_EPOCH, 8),
        .config_epoch = wire_get(at + AT_CONFIG_EPOCH, 8),
        .offset = wire_get(at + AT_OFFSET, 8),
        .slots = (const struct slot_bitmap *)(at + AT_SLOTS),
    };
    if (!read_id(&message->sender, at + AT_SENDER))
        return error_set(error, "its sender's id is not one");
    if (memcmp(at + AT_MASTER, nobody, sizeof(nobody)) != 0 &&
        !read_id(&message->master, at + AT_MASTER))
        return error_set(error, "the id of its sender's master is not one");
    return read_ip(message->address.ip, at + AT_IP) ||
           error_set(error, "its sender's address is not one");
}

enum message_verdict message_parse(struct message *message, struct slice bytes, struct error *error)
{
    size_t length;
    if (!message_measure(bytes, &length, error))
        return MESSAGE_BAD;
    if (length == 0 || length != bytes.length) {
        error_format(error, "it is not as long as it says");
        return MESSAGE_BAD;
    }
    if (wire_get(bytes.data + AT_VERSION, 2) != MESSAGE_VERSION)
        return MESSAGE_FOREIGN;
    return read_header(message, bytes.data, error) && read_body(message, bytes, error)
               ? MESSAGE_GOOD
               : MESSAGE_BAD;
}
