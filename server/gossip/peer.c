#include "server/gossip/peer.h"

#include <arpa/inet.h>
#include <ctype.h>

#include "common/cluster_map.h"

const struct slot_bitmap *peer_slots(const struct peer *peer)
{
    static const struct slot_bitmap none;
    return peer->slots ? peer->slots : &none;
}

bool peer_id_parse(struct peer_id *id, struct slice text)
{
    if (!cluster_id_is_valid(text))
        return false;
    memcpy(id->text, text.data, PEER_ID_LENGTH);
    id->text[PEER_ID_LENGTH] = '\0';
    return true;
}

static bool is_made_of(struct slice text, const char *punctuation)
{
    for (size_t index = 0; index < text.length; index++) {
        unsigned char letter = text.data[index];
        if (!isalnum(letter) && (letter == '\0' || !strchr(punctuation, letter)))
            return false;
    }
    return true;
}

bool peer_ip_is_valid(struct slice text)
{
    return text.length < PEER_IP_SIZE && is_made_of(text, ".:-_%");
}

bool peer_ip_parse(char ip[PEER_IP_SIZE], struct slice text)
{
    if (text.length == 0 || !peer_ip_is_valid(text))
        return false;
    char given[PEER_IP_SIZE] = "";
    memcpy(given, text.data, text.length);
    struct in6_addr binary;
    int family = strchr(given, ':') ? AF_INET6 : AF_INET;
    return inet_pton(family, given, &binary) == 1 && inet_ntop(family, &binary, ip, PEER_IP_SIZE);
}

bool peer_hostname_is_valid(struct slice text)
{
    return text.length < PEER_HOSTNAME_SIZE && is_made_of(text, ".-_");
}
