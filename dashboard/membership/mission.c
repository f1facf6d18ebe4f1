#include "dashboard/membership/mission.h"

#include <stdlib.h>
#include <string.h>

#include "common/memory.h"
#include "common/timer.h"
#include "dashboard/transfer/thread.h"

struct mission {
    mission_work *work;
    mission_callback *callback;
    void *context;
    struct halt halt; /* the thread raises it too, as its last act */
    struct event *ending;
    pthread_t thread;
    bool is_running, has_succeeded;
    struct error failure;
};

static void *run(void *context)
{
    struct mission *mission = context;
    mission->has_succeeded = mission->work(mission->context, &mission->halt, &mission->failure);
    halt_raise(&mission->halt);
    return NULL;
}

static void join(struct mission *mission)
{
    if (!mission->is_running)
        return;
    halt_raise(&mission->halt);
    pthread_join(mission->thread, NULL);
    mission->is_running = false;
}

static void on_ended(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    struct mission *mission = context;
    join(mission);
    mission->callback(mission->context, mission->has_succeeded ? NULL : mission->failure.text);
}

struct mission *mission_start(struct event_base *base, mission_work *work,
                              mission_callback *callback, void *context)
{
    struct mission *mission = memory_new(1, sizeof(*mission));
    mission->work = work;
    mission->callback = callback;
    mission->context = context;
    if (halt_init(&mission->halt, &mission->failure)) {
        int status = thread_start(&mission->thread, run, mission);
        mission->is_running = status == 0;
        if (status != 0)
            error_format(&mission->failure, "cannot start a thread: %s", strerror(status));
    }
    mission->ending = memory_require(event_new(
        base, mission->halt.descriptor, mission->is_running ? EV_READ : 0, on_ended, mission));
    if (mission->is_running)
        event_add(mission->ending, NULL);
    else
        timer_start(mission->ending, 0);
    return mission;
}

void mission_free(void *owned)
{
    struct mission *mission = owned;
    if (!mission)
        return;
    join(mission);
    event_free(mission->ending);
    if (mission->halt.descriptor >= 0)
        halt_clear(&mission->halt);
    free(mission);
}
