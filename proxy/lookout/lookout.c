#include "proxy/lookout/lookout.h"

#include <stdlib.h>

#include "common/memory.h"
#include "proxy/lookout/probe.h"

/* Not MARKER_PROXY_NAME: the fence is to leave these connections alone. */
#define LOOKOUT_NAME "keyway-lookout:"

enum {
    INTERVAL_MS = 200,
};

/* A server that is watched. It is kept from one topology to the next, whatever its role. */
struct post {
    struct lookout *lookout;
    struct probe *probe;
    bool is_master;
    bool is_lost; /* as last testified */
};

struct lookout {
    struct probe_means means;
    char *name;
    struct registration *registration;
    struct topology *topology;
    struct post **posts; /* in the topology's order */
    size_t post_count;
};

static void testify(struct lookout *lookout)
{
    struct testimony testimony = {
        .roll_call = lookout->topology->roll_call,
        .lost = memory_new(lookout->post_count + 1, sizeof(struct address *))};
    for (int masters = 1; masters >= 0; masters--)
        for (size_t index = 0; index < lookout->post_count; index++) {
            struct post *post = lookout->posts[index];
            if (post->is_lost && post->is_master == masters)
                testimony.lost[testimony.lost_count++] = probe_address(post->probe);
        }
    registration_testify(lookout->registration, &testimony);
    free(testimony.lost);
}

static void on_news(void *context)
{
    struct post *post = context;
    if (post->is_lost != probe_is_lost(post->probe)) {
        post->is_lost = !post->is_lost;
        testify(post->lookout);
    }
}

/* Takes it out of the old list, if it is there. The order seldom changes, so the search begins at
 * `*start`, where the last one ended. */
static struct post *take_post(struct lookout *lookout, const struct address *address, size_t *start)
{
    for (size_t step = 0; step < lookout->post_count; step++) {
        size_t index = (*start + step) % lookout->post_count;
        struct post *post = lookout->posts[index];
        if (post && address_equal(probe_address(post->probe), address)) {
            lookout->posts[index] = NULL;
            *start = index + 1;
            return post;
        }
    }
    struct post *post = memory_new(1, sizeof(*post));
    post->lookout = lookout;
    post->probe = probe_new(&lookout->means, address, on_news, post);
    return post;
}

static void free_posts(struct lookout *lookout)
{
    for (size_t index = 0; index < lookout->post_count; index++) {
        if (lookout->posts[index])
            probe_free(lookout->posts[index]->probe);
        free(lookout->posts[index]);
    }
    free(lookout->posts);
}

void lookout_give_topology(struct lookout *lookout, struct topology *topology)
{
    topology_release(lookout->topology);
    lookout->topology = topology_retain(topology);
    lookout->means.down_after_ms = settings_number(topology->settings, SETTING_DOWN_AFTER_MS);

    size_t room = 1, count = 0, start = 0;
    for (size_t index = 0; index < topology->group_count; index++)
        room += topology->groups[index].server_count;
    struct post **posts = memory_new(room, sizeof(struct post *));
    for (size_t index = 0; index < topology->group_count; index++) {
        const struct topology_group *group = &topology->groups[index];
        for (size_t server = 0; group->server_count > 1 && server < group->server_count; server++) {
            struct post *post = take_post(lookout, &group->servers[server].address, &start);
            post->is_master = server == 0;
            posts[count++] = post;
        }
    }
    free_posts(lookout);
    lookout->posts = posts;
    lookout->post_count = count;
    testify(lookout);
}

struct lookout *lookout_new(struct event_base *base, const struct settings *settings,
                            const struct address *announced, struct registration *registration,
                            struct error *error)
{
    struct dialer *dialer = dialer_new(base, settings_text(settings, SETTING_DNS_SERVER), error);
    if (!dialer)
        return NULL;
    struct lookout *lookout = memory_new(1, sizeof(*lookout));
    lookout->name = memory_format(LOOKOUT_NAME "%s", announced->text);
    lookout->means = (struct probe_means){
        .base = base, .dialer = dialer, .name = lookout->name, .interval_ms = INTERVAL_MS};
    lookout->registration = registration;
    return lookout;
}

void lookout_free(struct lookout *lookout)
{
    if (!lookout)
        return;
    free_posts(lookout);
    dialer_free(lookout->means.dialer);
    topology_release(lookout->topology);
    free(lookout->name);
    free(lookout);
}
