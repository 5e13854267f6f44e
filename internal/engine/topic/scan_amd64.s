//go:build !purego

#include "textflag.h"

// Sixteen slashes.
DATA slashes<>+0(SB)/8, $0x2f2f2f2f2f2f2f2f
DATA slashes<>+8(SB)/8, $0x2f2f2f2f2f2f2f2f
GLOBL slashes<>(SB), RODATA|NOPTR, $16

// A byte is reserved if it equals the entry that its low four bits select:
// NUL at 0, '#' at 3 and '+' at 11.
DATA reserved<>+0(SB)/8, $0x0000000023000000
DATA reserved<>+8(SB)/8, $0x000000002b000000
GLOBL reserved<>(SB), RODATA|NOPTR, $16

// CLASSIFY puts a bit for each slash of data into mask, and gathers the
// reserved bytes in Y2 and the top bits in Y3.
#define CLASSIFY(data, mask) \
	VPCMPEQB  data, Y0, Y6; \
	VPMOVMSKB Y6, mask;     \
	VPSHUFB   data, Y1, Y6; \
	VPCMPEQB  data, Y6, Y6; \
	VPOR      Y6, Y2, Y2;   \
	VPOR      data, Y3, Y3

// OVERLAP joins the halves of a mask whose second 16 bytes were loaded CX after the first.
#define OVERLAP(mask, joined) \
	MOVWLZX mask, joined;   \
	SHRL    $16, mask;      \
	SHLXL   CX, mask, mask; \
	ORL     mask, joined

// RECORD moves the lowest bit of AX to the nth free offset. With no bit left it
// writes a value that nothing reads, which is cheaper than a branch.
#define RECORD(n) \
	TZCNTQ AX, BX;                  \
	LEAL   1(R9)(BX*1), BX;         \
	MOVW   BX, (2*n)(DI)(R10*2);    \
	BLSRQ  AX, AX

// USUAL is RECORD for a string of one block and eight slashes at most, whose bits were moved
// up by one. That drops the last of 64, but with no bit left the count is 64 too.
#define USUAL(n) \
	TZCNTQ AX, BX;        \
	MOVW   BX, (2*n)(DI); \
	BLSRQ  AX, AX

// func scanVectors(s string, start *offsets) (slashes int, found byteKinds)
TEXT ·scanVectors(SB), NOSPLIT, $0-36
	MOVQ s_base+0(FP), SI
	MOVQ s_len+8(FP), R8
	MOVQ start+16(FP), DI
	XORL R9, R9           // the offset of the 64 bytes in hand
	XORL R10, R10         // slashes so far

	VBROADCASTI128 slashes<>(SB), Y0
	VBROADCASTI128 reserved<>(SB), Y1
	VPXOR          Y2, Y2, Y2
	VPXOR          Y3, Y3, Y3

	MOVQ R8, R11
	SUBQ $16, R11
	JLT  tiny
	CMPQ R8, $64
	JGT  long

	// Up to 32 bytes from each end, 16 at a time, so that nothing branches on a usual length.
	MOVL        $16, CX
	CMPQ        R11, CX
	CMOVQLT     R11, CX
	MOVQ        R11, DX
	SUBQ        CX, DX
	VMOVDQU     (SI), X4
	VINSERTI128 $1, (SI)(CX*1), Y4, Y4
	VMOVDQU     (SI)(DX*1), X5
	VINSERTI128 $1, (SI)(R11*1), Y5, Y5
	CLASSIFY(Y4, R12)
	CLASSIFY(Y5, R13)
	OVERLAP(R12, AX)
	OVERLAP(R13, BX)
	SHLXQ       DX, BX, BX
	ORQ         BX, AX
	POPCNTQ     AX, CX
	CMPQ        CX, $8
	JGT         record
	ADDQ        AX, AX
	USUAL(1)
	USUAL(2)
	USUAL(3)
	USUAL(4)
	USUAL(5)
	USUAL(6)
	USUAL(7)
	USUAL(8)
	MOVQ        CX, R10
	JMP         done

long:
	SUBQ $16, R11 // the last offset that a load may have

block:
	MOVQ    R9, CX
	LEAQ    32(R9), DX
	MOVQ    CX, R12
	MOVQ    DX, R13
	CMPQ    R12, R11
	CMOVQGT R11, R12
	CMPQ    R13, R11
	CMOVQGT R11, R13
	VMOVDQU (SI)(R12*1), Y4
	VMOVDQU (SI)(R13*1), Y5
	SUBQ    R12, CX         // how far each load was moved back
	SUBQ    R13, DX
	CLASSIFY(Y4, AX)
	CLASSIFY(Y5, BX)
	SHRXQ   CX, AX, AX
	SHLQ    $32, BX
	SHRXQ   DX, BX, BX
	ORQ     BX, AX

record:
	CMPQ    R10, $64 // limit.Levels
	JGE     next
	POPCNTQ AX, CX
	RECORD(1)
	RECORD(2)
	RECORD(3)
	RECORD(4)
	RECORD(5)
	RECORD(6)
	RECORD(7)
	RECORD(8)
	JNZ     more
	ADDQ    CX, R10

next:
	ADDQ $64, R9
	CMPQ R9, R8
	JLT  block

done:
	VPMOVMSKB Y2, AX
	VPMOVMSKB Y3, BX
	VZEROUPPER
	XORL      CX, CX
	NEGL      BX     // sets the carry unless zero
	ADCL      CX, CX
	NEGL      AX
	ADCL      CX, CX
	MOVQ      R10, slashes+24(FP)
	MOVL      CX, found+32(FP)
	RET

more:
	ADDQ $8, R10
	JMP  record

tiny:
	// The first and the last 8 bytes, twice over to fill the vector.
	LEAQ        -8(R8), CX
	VMOVQ       (SI), X4
	VPINSRQ     $1, (SI)(CX*1), X4, X4
	VINSERTI128 $1, X4, Y4, Y4
	CLASSIFY(Y4, BX)
	MOVBLZX     BX, AX
	SHRL        $24, BX
	SHLXL       CX, BX, BX
	ORL         BX, AX
	JMP         record

// func cpuid(leaf uint32) (a, b, c uint32)
TEXT ·cpuid(SB), NOSPLIT, $0-20
	MOVL leaf+0(FP), AX
	XORL CX, CX
	CPUID
	MOVL AX, a+8(FP)
	MOVL BX, b+12(FP)
	MOVL CX, c+16(FP)
	RET

// func xcr0() uint32
TEXT ·xcr0(SB), NOSPLIT, $0-4
	XORL CX, CX
	XGETBV
	MOVL AX, ret+0(FP)
	RET
