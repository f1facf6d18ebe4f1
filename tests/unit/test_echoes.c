/* Feeds that all bring every message, each at its own pace. */
#include "proxy/pubsub/echoes.h"

#include "tests/unit/scratch.h"

enum {
    FEEDS = 3,
    MESSAGES = 20000,
};

/* Returns whether the message is passed on. */
static bool bring(struct echoes *feeds, size_t feed, uint64_t hash)
{
    if (echoes_swallow(&feeds[feed], hash))
        return false;
    for (size_t other = 0; other < FEEDS; other++)
        if (other != feed)
            echoes_expect(&feeds[other], hash);
    return true;
}

static void clear(struct echoes *feeds)
{
    for (size_t feed = 0; feed < FEEDS; feed++)
        echoes_clear(&feeds[feed]);
}

/* Many are equal, and many more share a place in the table. */
static uint64_t hash_of(size_t message)
{
    return message * 7919 % 301 * 16;
}

static void each_message_passes_once_and_in_order_though_a_feed_dies(void **state)
{
    (void)state;
    struct echoes feeds[FEEDS] = {0};
    size_t brought[FEEDS] = {0}, passed = 0;
    for (uint64_t random = 1; brought[1] < MESSAGES || brought[2] < MESSAGES;) {
        random = random * 6364136223846793005 + 1442695040888963407;
        size_t feed = (random >> 33) % FEEDS, end = feed == 0 ? MESSAGES / 2 : MESSAGES;
        for (size_t burst = (random >> 40) % 200; burst > 0 && brought[feed] < end; burst--)
            if (bring(feeds, feed, hash_of(brought[feed]++)))
                assert_int_equal(brought[feed], ++passed);
    }
    assert_int_equal(passed, MESSAGES);
    clear(feeds);
}

static void a_message_that_a_feed_never_brings_is_forgotten_after_two_periods(void **state)
{
    (void)state;
    struct echoes feeds[FEEDS] = {0};
    assert_true(bring(feeds, 0, 5));
    echoes_age(&feeds[1]);
    assert_false(bring(feeds, 1, 5));
    echoes_age(&feeds[2]);
    assert_true(echoes_are_pending(&feeds[2]));
    echoes_age(&feeds[2]);
    assert_false(echoes_are_pending(&feeds[2]));
    assert_true(bring(feeds, 2, 5));
    clear(feeds);
}

static void a_feed_that_has_owed_too_many_doubles_none_when_it_wakes(void **state)
{
    (void)state;
    struct echoes feeds[FEEDS] = {0};
    for (size_t feed = 0; feed < 2; feed++)
        for (uint64_t message = 0; message < ECHOES_LIMIT + 10; message++)
            assert_int_equal(bring(feeds, feed, message * 0x9e3779b97f4a7c15), feed == 0);
    assert_true(feeds[2].newer.count <= ECHOES_LIMIT);
    echoes_age(&feeds[1]);
    echoes_age(&feeds[1]);
    assert_true(bring(feeds, 1, 1));
    clear(feeds);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_message_passes_once_and_in_order_though_a_feed_dies),
        cmocka_unit_test(a_message_that_a_feed_never_brings_is_forgotten_after_two_periods),
        cmocka_unit_test(a_feed_that_has_owed_too_many_doubles_none_when_it_wakes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
