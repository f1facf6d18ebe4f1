#include "server/gossip/outbox.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/memory.h"
#include "server/gossip/duty.h"

enum {
    NOTE_SIZE = 512
};

static struct packet *packet_new(size_t length)
{
    struct packet *packet = memory_new(1, sizeof(*packet) + length);
    packet->length = length;
    return packet;
}

static void queue(struct outbox *outbox, struct gossip_action action, struct packet *packet)
{
    if (outbox->count == outbox->capacity) {
        outbox->capacity = outbox->capacity * 2 + 8;
        outbox->items = memory_resize(outbox->items, outbox->capacity, sizeof(*outbox->items));
    }
    if (packet)
        packet->references++;
    outbox->items[outbox->count++] = (struct queued_action){action, packet};
}

void outbox_add(struct gossip *gossip, struct gossip_action action)
{
    queue(&gossip->outbox, action, NULL);
}

__attribute__((format(printf, 3, 0))) static void queue_note(struct gossip *gossip, bool is_warning,
                                                             const char *format, va_list values)
{
    struct packet *packet = packet_new(NOTE_SIZE);
    vsnprintf(packet->bytes, NOTE_SIZE, format, values);
    struct gossip_action note = {
        .kind = ACTION_NOTE, .bytes = slice_of(packet->bytes), .is_warning = is_warning};
    queue(&gossip->outbox, note, packet);
}

void outbox_note(struct gossip *gossip, const char *format, ...)
{
    va_list values;
    va_start(values, format);
    queue_note(gossip, false, format, values);
    va_end(values);
}

void outbox_warn(struct gossip *gossip, const char *format, ...)
{
    va_list values;
    va_start(values, format);
    queue_note(gossip, true, format, values);
    va_end(values);
}

void outbox_deliver(struct gossip *gossip, const struct message *publication)
{
    size_t channel = publication->channel.length, payload = publication->payload.length;
    struct packet *packet = packet_new(channel + payload);
    memcpy(packet->bytes, publication->channel.data, channel);
    memcpy(packet->bytes + channel, publication->payload.data, payload);
    struct gossip_action delivery = {.kind = ACTION_DELIVER,
                                     .channel = {packet->bytes, channel},
                                     .bytes = {packet->bytes + channel, payload},
                                     .is_sharded = publication->type == MESSAGE_PUBLISHSHARD};
    queue(&gossip->outbox, delivery, packet);
}

void outbox_purge(struct gossip *gossip, const struct slot_bitmap *slots)
{
    struct packet *packet = packet_new(sizeof(*slots));
    memcpy(packet->bytes, slots, sizeof(*slots));
    struct gossip_action purge = {.kind = ACTION_PURGE, .slots = (void *)packet->bytes};
    queue(&gossip->outbox, purge, packet);
}

static struct packet *seal(struct gossip *gossip, struct message *message)
{
    struct peer *myself = gossip->view.myself;
    message->sender = myself->id;
    if (myself->master)
        message->master = myself->master->id;
    message->address = gossip->settings.address;
    message->flags = myself->flags | duty_flags(gossip);
    message->is_ok = gossip->view.is_ok;
    message->current_epoch = gossip->view.current_epoch;
    message->config_epoch = peer_head(myself)->config_epoch;
    message->offset = myself->offset;
    message->slots = peer_slots(peer_head(myself));
    if (gossip->view.pauses_writes && gossip->duty.server.is_paused)
        message->options |= MESSAGE_PAUSED;

    struct packet *packet = packet_new(message_size(message));
    message_build(message, packet->bytes);
    return packet;
}

static void queue_message(struct gossip *gossip, struct gossip_link *link, unsigned type,
                          struct packet *packet)
{
    gossip->counts.sent[type]++;
    struct gossip_action sending = {
        .kind = ACTION_SEND, .link = link, .bytes = {packet->bytes, packet->length}};
    queue(&gossip->outbox, sending, packet);
}

void outbox_send(struct gossip *gossip, struct gossip_link *link, struct message *message)
{
    if (link && !link->is_closed)
        queue_message(gossip, link, message->type, seal(gossip, message));
}

void outbox_broadcast(struct gossip *gossip, const struct peer *head, struct message *message)
{
    struct packet *packet = NULL;
    EACH_PEER (peer, gossip) {
        if (!peer->outbound || peer_is(peer, PEER_HANDSHAKE) || (head && peer_head(peer) != head))
            continue;
        if (!packet)
            packet = seal(gossip, message);
        queue_message(gossip, peer->outbound, message->type, packet);
    }
}

static void release(struct queued_action *queued)
{
    if (queued->packet && --queued->packet->references == 0)
        free(queued->packet);
    if (queued->action.kind == ACTION_CLOSE)
        free(queued->action.link);
    *queued = (struct queued_action){0};
}

bool outbox_take(struct gossip *gossip, struct gossip_action *action)
{
    struct outbox *outbox = &gossip->outbox;
    release(&outbox->taken);
    if (outbox->must_save || outbox->must_write) {
        *action = (struct gossip_action){.kind = outbox->must_save ? ACTION_SAVE : ACTION_WRITE};
        outbox->should_save = !outbox->must_save;
        outbox->must_save = outbox->must_write = false;
        return true;
    }
    if (outbox->must_review) {
        outbox->must_review = false;
        *action = (struct gossip_action){.kind = ACTION_REVIEW};
        return true;
    }
    if (outbox->first == outbox->count) {
        outbox->first = outbox->count = 0;
        return false;
    }
    outbox->taken = outbox->items[outbox->first++];
    *action = outbox->taken.action;
    return true;
}

void outbox_clear(struct outbox *outbox)
{
    release(&outbox->taken);
    while (outbox->first < outbox->count)
        release(&outbox->items[outbox->first++]);
    free(outbox->items);
    *outbox = (struct outbox){0};
}
