//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// TABLE turns the number of lanes in BX into the address of their wordTable,
// and puts a one in each word of Y7.
#define TABLE \
	IMULQ    $384, BX            \
	LEAQ     ·wordTables(SB), CX \
	ADDQ     CX, BX              \
	VPCMPEQD Y7, Y7, Y7          \
	VPSRLD   $31, Y7, Y7

// SALT turns the hash in AX into mix.Salted.
#define SALT(seed) \
	XORQ seed, AX                \
	MOVQ $0x9e3779b97f4a7c15, DX \
	MULQ DX                      \
	XORQ DX, AX

// LOCATE takes a hash in AX. It leaves the low half of mix.Salted in each word
// of Y0, and the index of the block in DX.
#define LOCATE(seed, blocks) \
	SALT(seed)          \
	VMOVD        AX, X0 \
	VPBROADCASTD X0, Y0 \
	MULQ         blocks

// BITS computes laneTable.bit for eight entries of the table, and sets that bit
// in each word. A shift by 32 or more gives zero: the bit is in another word.
#define BITS(offset, out) \
	VPMULLD  (offset)(BX), Y0, out      \
	VPSRLD   $16, out, out              \
	VPMULHUW (offset+64)(BX), out, out  \
	VPADDD   (offset+128)(BX), out, out \
	VPSLLVD  out, Y7, out

// MASK leaves the key's bits in Y1 and Y2, the two halves of a block.
#define MASK \
	BITS(0, Y1)     \
	BITS(32, Y2)    \
	BITS(192, Y3)   \
	BITS(224, Y4)   \
	VPOR Y3, Y1, Y1 \
	VPOR Y4, Y2, Y2

// COMPARE sets ZF if the block in Y3 and Y4 has every bit of the mask.
#define COMPARE \
	VPANDN Y1, Y3, Y1 \
	VPANDN Y2, Y4, Y2 \
	VPOR   Y2, Y1, Y1 \
	VPTEST Y1, Y1

// func probeBloomAVX2(f *Filter, hash uint64) bool
TEXT ·probeBloomAVX2(SB), NOSPLIT, $0-17
	MOVQ    f+0(FP), SI
	MOVQ    hash+8(FP), AX
	LOCATE(Filter_seed(SI), (Filter_cells+cells_count)(SI))
	MOVBQZX Filter_lanes(SI), BX
	TABLE
	MASK
	MOVQ    (Filter_cells+cells_width)(SI), CX
	CMPQ    CX, $const_blockBytes
	JNE     shrunk
	SHLQ    $6, DX
	ADDQ    Filter_data(SI), DX
	VMOVDQU (DX), Y3
	VMOVDQU 32(DX), Y4

compare:
	COMPARE
	SETEQ ret+16(FP)
	VZEROUPPER
	RET

shrunk:
	// AX is the address of the block, by cells.start, and CX its cells.size.
	MOVQ    (Filter_cells+cells_wide)(SI), BX
	MOVQ    DX, AX
	IMULQ   CX, AX
	CMPQ    DX, BX
	CMOVQCS DX, BX
	ADCQ    $0, CX
	ADDQ    BX, AX
	ADDQ    Filter_data(SI), AX

	LEAQ  ·keptBytes+const_blockBytes(SB), BX
	SUBQ  CX, BX
	VPAND (BX), Y1, Y1
	VPAND 32(BX), Y2, Y2

	// A load may pass the end of the block by 32 bytes, which is as many as
	// follow the last block. So a second half that is not there is not loaded.
	LEAQ    32(AX), DX
	CMPQ    CX, $32
	CMOVQLS AX, DX
	VMOVDQU (AX), Y3
	VMOVDQU (DX), Y4
	JMP     compare

// func setBitsAVX2(blocks []byte, hashes []uint64, seed uint64, lanes int)
TEXT ·setBitsAVX2(SB), NOSPLIT, $0-64
	MOVQ blocks_base+0(FP), DI
	MOVQ blocks_len+8(FP), R8
	SHRQ $6, R8
	MOVQ hashes_base+24(FP), SI
	MOVQ hashes_len+32(FP), R9
	MOVQ seed+48(FP), R10
	MOVQ lanes+56(FP), BX
	TABLE

next:
	MOVQ    (SI), AX
	LOCATE(R10, R8)
	MASK
	SHLQ    $6, DX
	VPOR    (DI)(DX*1), Y1, Y1
	VPOR    32(DI)(DX*1), Y2, Y2
	VMOVDQU Y1, (DI)(DX*1)
	VMOVDQU Y2, 32(DI)(DX*1)
	ADDQ    $8, SI
	DECQ    R9
	JNE     next
	VZEROUPPER
	RET

// func probeBatchAVX2(f *Filter, hashes []uint64, answers *bool)
TEXT ·probeBatchAVX2(SB), NOSPLIT, $0-40
	MOVQ    f+0(FP), AX
	MOVQ    Filter_data(AX), DI
	MOVQ    (Filter_cells+cells_count)(AX), R8
	MOVQ    Filter_seed(AX), R10
	MOVBQZX Filter_lanes(AX), BX
	MOVQ    hashes_base+8(FP), SI
	MOVQ    hashes_len+16(FP), R9
	MOVQ    answers+32(FP), R11
	TABLE
	XORL    CX, CX

prefetch:
	MOVQ       (SI)(CX*8), AX
	SALT(R10)
	MULQ       R8
	SHLQ       $6, DX
	PREFETCHT0 (DI)(DX*1)
	INCQ       CX
	CMPQ       CX, R9
	JNE        prefetch
	XORL       CX, CX

probe:
	MOVQ    (SI)(CX*8), AX
	LOCATE(R10, R8)
	MASK
	SHLQ    $6, DX
	VMOVDQU (DI)(DX*1), Y3
	VMOVDQU 32(DI)(DX*1), Y4
	COMPARE
	SETEQ   (R11)(CX*1)
	INCQ    CX
	CMPQ    CX, R9
	JNE     probe
	VZEROUPPER
	RET
