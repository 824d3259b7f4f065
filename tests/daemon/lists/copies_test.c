/* The copies of lists, on a disk that fails. */
#include "tests/support/daemon.h"
#include "tests/support/programs.h"
#include "tests/support/suite.h"

#include <unistd.h>

/* With some of these periods, the copy fails to be written and the filter does not. */
TEST_TIMES(a_copy_that_could_not_be_renewed_does_not_bring_back_an_older_list,
           can_preload() ? 12 : 0)
{
    const char *const *arguments =
        WORDS("--data-dir", "data", "--load", "f=a.txt", "--load", "f=b.txt");
    write_text("a.txt", "old\n");
    write_text("b.txt", "other\n");
    struct bad_disk *disk = daemon_bad_disk();
    daemon_preload(WORDS("bad_disk.so"));
    struct daemon daemon = daemon_start(arguments);
    int client = daemon_connect(&daemon);

    write_text("a.txt", "new\n");
    disk->fail_every = 2 + _i;
    for (int tries = 0; tries < 3 && strcmp(ask(client, "reload f"), "OK") != 0;)
        tries++;
    disk->fail_every = 0;
    expect_reply(client, "reload f", "OK");
    close(client);
    daemon_kill(&daemon);

    require(unlink("a.txt") == 0);
    daemon = daemon_start(arguments);
    client = daemon_connect(&daemon);
    expect_reply(client, "mlookup f old new other", "NO YES YES");
    close(client);
    daemon_stop(&daemon);
}
