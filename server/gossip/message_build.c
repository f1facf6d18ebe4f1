#include <sys/param.h>

#include "server/gossip/wire.h"

static size_t hostname_size(const struct message *message)
{
    size_t length = message->hostname.length;
    return length ? EXTENSION_DATA + roundup(length + 1, EXTENSION_ALIGNMENT) : 0;
}

size_t message_size(const struct message *message)
{
    size_t body = 0;
    if (message_is_heartbeat(message->type))
        body = message->rumour_count * MESSAGE_RUMOUR_SIZE + hostname_size(message);
    else if (message->type == MESSAGE_FAIL)
        body = PEER_ID_LENGTH;
    else if (message->type == MESSAGE_UPDATE)
        body = UPDATE_SIZE;
    else if (message->type == MESSAGE_PUBLISH || message->type == MESSAGE_PUBLISHSHARD)
        body = PUBLISH_CHANNEL + message->channel.length + message->payload.length;
    return MESSAGE_HEADER_SIZE + body;
}

static void put_bytes(char *at, struct slice bytes)
{
    if (bytes.length > 0)
        memcpy(at, bytes.data, bytes.length);
}

static void put_rumour(char *at, const struct rumour *rumour)
{
    put_bytes(at, slice_of(rumour->id.text));
    wire_put(at + RUMOUR_PING_SENT, 4, rumour->ping_sent_s);
    wire_put(at + RUMOUR_PONG_RECEIVED, 4, rumour->pong_received_s);
    put_bytes(at + RUMOUR_IP, slice_of(rumour->address.ip));
    wire_put(at + RUMOUR_PORT, 2, rumour->address.port);
    wire_put(at + RUMOUR_BUS_PORT, 2, rumour->address.bus_port);
    wire_put(at + RUMOUR_FLAGS, 2, rumour->flags);
}

static void put_heartbeat(char *out, const struct message *message)
{
    wire_put(out + AT_RUMOUR_COUNT, 2, message->rumour_count);
    char *at = out + MESSAGE_HEADER_SIZE;
    for (size_t index = 0; index < message->rumour_count; index++, at += MESSAGE_RUMOUR_SIZE)
        put_rumour(at, &message->rumours[index]);
    if (message->hostname.length == 0)
        return;
    wire_put(out + AT_EXTENSION_COUNT, 2, 1);
    wire_put(out + AT_OPTIONS, 1, message->options | MESSAGE_EXTENDED);
    wire_put(at, 4, hostname_size(message));
    wire_put(at + EXTENSION_TYPE, 2, EXTENSION_HOSTNAME);
    put_bytes(at + EXTENSION_DATA, message->hostname);
}

static void put_header(char *out, const struct message *message)
{
    put_bytes(out, slice_of(WIRE_SIGNATURE));
    wire_put(out + AT_LENGTH, 4, message_size(message));
    wire_put(out + AT_VERSION, 2, MESSAGE_VERSION);
    wire_put(out + AT_PORT, 2, message->address.port);
    wire_put(out + AT_TYPE, 2, message->type);
    wire_put(out + AT_CURRENT_EPOCH, 8, message->current_epoch);
    wire_put(out + AT_CONFIG_EPOCH, 8, message->config_epoch);
    wire_put(out + AT_OFFSET, 8, message->offset);
    put_bytes(out + AT_SENDER, slice_of(message->sender.text));
    memcpy(out + AT_SLOTS, message->slots, sizeof(*message->slots));
    put_bytes(out + AT_MASTER, slice_of(message->master.text));
    put_bytes(out + AT_IP, slice_of(message->address.ip));
    wire_put(out + AT_BUS_PORT, 2, message->address.bus_port);
    wire_put(out + AT_FLAGS, 2, message->flags);
    wire_put(out + AT_STATE, 1, !message->is_ok);
    wire_put(out + AT_OPTIONS, 1, message->options);
}

void message_build(const struct message *message, char *out)
{
    put_header(out, message);
    char *body = out + MESSAGE_HEADER_SIZE;
    if (message_is_heartbeat(message->type)) {
        put_heartbeat(out, message);
    } else if (message->type == MESSAGE_FAIL) {
        put_bytes(body, slice_of(message->subject.text));
    } else if (message->type == MESSAGE_UPDATE) {
        wire_put(body, 8, message->subject_epoch);
        put_bytes(body + UPDATE_SUBJECT, slice_of(message->subject.text));
        memcpy(body + UPDATE_SLOTS, message->subject_slots, sizeof(*message->subject_slots));
    } else if (message->type == MESSAGE_PUBLISH || message->type == MESSAGE_PUBLISHSHARD) {
        wire_put(body, 4, message->channel.length);
        wire_put(body + PUBLISH_PAYLOAD_LENGTH, 4, message->payload.length);
        put_bytes(body + PUBLISH_CHANNEL, message->channel);
        put_bytes(body + PUBLISH_CHANNEL + message->channel.length, message->payload);
    }
}
