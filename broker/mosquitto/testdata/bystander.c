// Any other program in the container. It prints its threads, and what it does with each signal.

#include <stdio.h>
#include <string.h>

int main(void)
{
	FILE *status = fopen("/proc/self/status", "r");
	for (char line[256]; fgets(line, sizeof line, status);) {
		if (strstr(line, "Threads:") || strstr(line, "SigBlk:") || strstr(line, "SigIgn:") || strstr(line, "SigCgt:")) {
			fputs(line, stdout);
		}
	}
	return 0;
}
