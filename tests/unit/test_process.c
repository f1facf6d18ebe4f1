#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/pidfd.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cmocka.h>

#include "dashboard/cli/local/process.h"

static int start_child(void **state)
{
    static struct process child;
    pid_t pid = fork();
    if (pid == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        for (;;)
            pause();
    }
    child = (struct process){.pid = pid, .handle = pid > 0 ? pidfd_open(pid, 0) : -1};
    *state = &child;
    return child.handle < 0;
}

static int end_child(void **state)
{
    struct process *child = *state;
    pidfd_send_signal(child->handle, SIGKILL, NULL, 0);
    waitpid(child->pid, NULL, 0);
    return close(child->handle);
}

/* The signal that stops or ends the child next. The test is ended if none does. */
static int next_fate(const struct process *child)
{
    siginfo_t fate = {0};
    alarm(20);
    assert_int_equal(waitid(P_PID, child->pid, &fate, WSTOPPED | WEXITED | WNOWAIT), 0);
    alarm(0);
    return fate.si_status;
}

static void a_frozen_process_is_woken_to_take_its_signal(void **state)
{
    struct process *child = *state;
    kill(child->pid, SIGSTOP);
    assert_int_equal(next_fate(child), SIGSTOP);
    assert_true(process_is_frozen(child));
    process_signal(child, SIGTERM);
    assert_int_equal(next_fate(child), SIGTERM);
}

static void no_waking_follows_the_signal(void **state)
{
    process_signal(*state, SIGSTOP);
    assert_int_equal(next_fate(*state), SIGSTOP);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(a_frozen_process_is_woken_to_take_its_signal, start_child,
                                        end_child),
        cmocka_unit_test_setup_teardown(no_waking_follows_the_signal, start_child, end_child),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
