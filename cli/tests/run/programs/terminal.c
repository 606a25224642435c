/* terminal COMMAND...: runs the command on a new terminal with no echo, and relays both ways. */
#include <poll.h>
#include <pty.h>
#include <signal.h>
#include <termios.h>
#include <unistd.h>

int main(int count, char **words) {
    int master;
    struct termios modes;
    if (count < 2)
        return 2;
    if (forkpty(&master, NULL, NULL, NULL) == 0) {
        /* Tests that a script starts in the background inherit ignored signals. */
        for (int number = 1; number < NSIG; number++)
            signal(number, SIG_DFL);
        tcgetattr(STDIN_FILENO, &modes);
        modes.c_lflag = (modes.c_lflag & ~ECHO) | NOFLSH;
        modes.c_oflag &= ~OPOST;
        tcsetattr(STDIN_FILENO, TCSANOW, &modes);
        /* The first line says that the modes are set. */
        return write(STDOUT_FILENO, "\n", 1) < 0 || execvp(words[1], words + 1);
    }
    struct pollfd sources[] = {{STDIN_FILENO, POLLIN, 0}, {master, POLLIN, 0}};
    while (poll(sources, 2, -1) > 0) {
        char bytes[4096];
        int is_typed = sources[0].revents != 0;
        ssize_t size = read(is_typed ? STDIN_FILENO : master, bytes, sizeof bytes);
        if (size <= 0 || write(is_typed ? master : STDOUT_FILENO, bytes, size) != size)
            break;
    }
}
