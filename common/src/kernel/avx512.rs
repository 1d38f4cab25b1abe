//! The kernels that gain most from AVX-512 with VNNI. Memory is reached only through checked slices,
//! so the one requirement on a caller is that the CPU has the instructions.

use std::arch::x86_64::*;
use std::mem::transmute;

use super::tile::{BLOCK, Block, CHUNK, Finish, GROUP, Panel};

#[inline(always)]
fn integers(values: [i32; 16]) -> __m512i {
    // SAFETY: both are 64 bytes, of which any pattern is valid.
    unsafe { transmute(values) }
}

#[inline(always)]
fn floats(values: [f32; 16]) -> __m512 {
    // SAFETY: as above.
    unsafe { transmute(values) }
}

#[inline(always)]
fn values(floats: __m512) -> [f32; 16] {
    // SAFETY: as above.
    unsafe { transmute(floats) }
}

#[target_feature(enable = "avx512vnni")]
pub(super) fn multiply(queries: &[u8], finish: &[Finish], panel: &Panel, out: &mut [f32]) {
    let (queries, stride) = (queries.as_chunks::<4>().0, panel.stride());
    let fours = queries.len() / finish.len();
    let (doubles, rest) = finish.as_chunks::<{ 2 * GROUP }>();
    for (column, block) in (0..).step_by(BLOCK).zip(panel.blocks()) {
        let mut row = 0;
        for finish in doubles {
            group(
                &queries[row * fours..],
                fours,
                finish,
                &block,
                &mut out[row * stride + column..],
                stride,
            );
            row += finish.len();
        }
        if let Some(finish) = rest.first_chunk::<GROUP>() {
            group(
                &queries[row * fours..],
                fours,
                finish,
                &block,
                &mut out[row * stride + column..],
                stride,
            );
        }
    }
}

#[inline]
#[target_feature(enable = "avx512vnni")]
fn group<const N: usize>(
    queries: &[[u8; 4]],
    fours: usize,
    finish: &[Finish; N],
    block: &Block,
    out: &mut [f32],
    stride: usize,
) {
    let (mut products, mut done) = ([integers(*block.offsets); N], 0);
    for chunk in block.slices.chunks(CHUNK / 4 + 1) {
        let slices = &chunk[1..];
        let mut codes = [&queries[..slices.len()]; N];
        for (query, codes) in codes.iter_mut().enumerate() {
            *codes = &queries[done + query * fours..][..slices.len()];
        }
        for (at, &slice) in slices.iter().enumerate() {
            let slice = integers(bytemuck::cast(slice));
            for query in 0..N {
                let four = _mm512_set1_epi32(i32::from_le_bytes(codes[query][at]));
                products[query] = _mm512_dpbusd_epi32(products[query], four, slice);
            }
        }
        done += slices.len();
    }
    for (query, (product, finish)) in products.into_iter().zip(finish).enumerate() {
        let product = _mm512_add_ps(_mm512_cvtepi32_ps(product), _mm512_set1_ps(finish.bias));
        let product = _mm512_mul_ps(product, _mm512_set1_ps(finish.gain));
        let base = _mm512_add_ps(_mm512_set1_ps(finish.own), floats(*block.bases));
        let values = values(_mm512_sub_ps(base, _mm512_mul_ps(product, floats(*block.steps))));
        out[query * stride..][..BLOCK].copy_from_slice(&values);
    }
}

#[target_feature(enable = "avx512vnni")]
pub(super) fn within(bounds: &[f32], limit: f32, limits: &[f32], hits: &mut Vec<u32>) {
    hits.clear();
    let (bounds, limits) = (bounds.as_chunks::<16>().0, limits.as_chunks::<16>().0);
    for (first, (bounds, limits)) in (0..).step_by(64).zip(bounds.chunks(4).zip(limits.chunks(4))) {
        let mut mask = 0u64;
        for (at, (&bounds, &limits)) in bounds.iter().zip(limits).enumerate() {
            let limits = _mm512_max_ps(floats(limits), _mm512_set1_ps(limit));
            mask |=
                u64::from(_mm512_cmp_ps_mask::<_CMP_LE_OQ>(floats(bounds), limits)) << (16 * at);
        }
        while mask != 0 {
            hits.push(first + mask.trailing_zeros());
            mask &= mask - 1;
        }
    }
}
