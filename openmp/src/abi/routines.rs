//! The routines that read and set control variables.
//!
//! A Fortran name ends in `_` and takes its arguments by reference. One in `_8_` takes 64-bit ones.

use std::sync::atomic::Ordering::Relaxed;

use minos_host::clock;

use super::target::is_host;
use crate::crew;
use crate::frame::{self, Frame};
use crate::settings::{self, Controls, RunSchedule, SUPPORTED_LEVELS};

fn controls() -> Controls {
    frame::peek(|frame| frame.map_or(settings::get().initial, |it| it.controls.get()))
}

fn change(change: impl FnOnce(&mut Controls)) {
    frame::with(|frame| frame.change(change));
}

/// Asks about the caller's frame. A thread that has none gets zero.
#[inline]
fn ask<T: TryInto<i32>>(question: impl FnOnce(&Frame) -> T) -> i32 {
    frame::peek(|frame| frame.map_or(0, |it| int(question(it))))
}

#[inline]
fn int(number: impl TryInto<i32>) -> i32 {
    number.try_into().unwrap_or(i32::MAX)
}

fn narrow(number: &i64) -> i32 {
    (*number).clamp(i32::MIN.into(), i32::MAX.into()) as i32
}

/// Exports routines with no argument, for C and Fortran.
macro_rules! getters {
    ($($($name:ident),+ => $value:expr;)+) => {
        $(export!($($name),+ => fn() -> i32 { int($value) });)+
    };
}

/// Exports routines with one integer, for C and in both Fortran forms.
macro_rules! with_integer {
    ($($c:ident, $fortran:ident, $wide:ident => fn($argument:pat) $(-> $result:ty)? $body:block)+) => {$(
        export!($c => fn(argument: i32) $(-> $result)? { let $argument = argument; $body });
        export!($fortran => fn(argument: &i32) $(-> $result)? { let $argument = *argument; $body });
        export!($wide => fn(argument: &i64) $(-> $result)? { let $argument = narrow(argument); $body });
    )+};
}

fn processors() -> usize {
    match ask(|it| it.member.team.active_level) {
        0 if settings::get().recording.is_none() => settings::allowed_cpus().len().max(1),
        // The caller may be pinned.
        _ => settings::get().processors as usize,
    }
}

getters! {
    omp_get_thread_num, omp_get_thread_num_ => ask(|it| it.member.number);
    omp_get_num_threads, omp_get_num_threads_ => ask(|it| it.member.team.size).max(1);
    omp_get_max_threads, omp_get_max_threads_ => controls().threads;
    omp_get_num_procs, omp_get_num_procs_ => processors();
    omp_get_thread_limit, omp_get_thread_limit_ => controls().thread_limit.unwrap_or(u32::MAX);
    omp_get_dynamic, omp_get_dynamic_ => controls().is_dynamic;
    omp_in_parallel, omp_in_parallel_ => ask(|it| it.member.team.active_level > 0);
    omp_get_level, omp_get_level_ => ask(|it| it.member.team.level);
    omp_get_active_level, omp_get_active_level_ => ask(|it| it.member.team.active_level);
    omp_get_nested, omp_get_nested_ =>
        i32::from(controls().max_active_levels) > ask(|it| it.member.team.active_level).max(1);
    omp_get_max_active_levels, omp_get_max_active_levels_ => controls().max_active_levels;
    omp_get_supported_active_levels, omp_get_supported_active_levels_ => SUPPORTED_LEVELS;
    omp_in_final, omp_in_final_ => ask(|it| it.is_final);
    omp_in_explicit_task, omp_in_explicit_task_ => ask(|it| it.is_explicit);
    omp_get_cancellation, omp_get_cancellation_ => settings::get().can_cancel;
    omp_get_max_task_priority, omp_get_max_task_priority_ => settings::get().max_task_priority;
    omp_get_team_num, omp_get_team_num_ => controls().team_number;
    omp_get_num_teams, omp_get_num_teams_ => controls().teams;
    omp_get_max_teams, omp_get_max_teams_ => settings::get().teams.load(Relaxed);
    omp_get_teams_thread_limit, omp_get_teams_thread_limit_ =>
        settings::get().teams_thread_limit.load(Relaxed);
    omp_get_default_device, omp_get_default_device_ => controls().default_device;

    // The only device is the host.
    omp_is_initial_device, omp_is_initial_device_ => true;
    omp_get_num_devices, omp_get_num_devices_, omp_get_initial_device, omp_get_initial_device_,
    omp_get_device_num, omp_get_device_num_ => 0;

    // There are no places, since a program that binds its threads keeps its own runtime.
    omp_get_place_num, omp_get_place_num_ => -1;
    omp_get_proc_bind, omp_get_proc_bind_, omp_get_num_places, omp_get_num_places_,
    omp_get_partition_num_places, omp_get_partition_num_places_,
    omp_get_place_num_procs, omp_get_place_num_procs_, omp_get_place_num_procs_8_ => 0;
}

export!(
    omp_get_place_proc_ids, omp_get_place_proc_ids_, omp_get_place_proc_ids_8_,
    omp_get_partition_place_nums, omp_get_partition_place_nums_, omp_get_partition_place_nums_8_
    => fn() {}
);

with_integer! {
    omp_set_num_threads, omp_set_num_threads_, omp_set_num_threads_8_ => fn(threads) {
        change(|it| it.threads = threads.max(1).cast_unsigned());
    }
    omp_set_dynamic, omp_set_dynamic_, omp_set_dynamic_8_ => fn(is_on) {
        change(|it| it.is_dynamic = is_on != 0);
    }
    omp_set_nested, omp_set_nested_, omp_set_nested_8_ => fn(is_on) {
        let levels = controls().max_active_levels.min(1);
        change(|it| it.max_active_levels = if is_on == 0 { levels } else { SUPPORTED_LEVELS });
    }
    omp_set_max_active_levels, omp_set_max_active_levels_, omp_set_max_active_levels_8_
    => fn(levels) {
        if levels >= 0 {
            change(|it| it.max_active_levels = levels.try_into().unwrap_or(SUPPORTED_LEVELS));
        }
    }
    omp_set_default_device, omp_set_default_device_, omp_set_default_device_8_ => fn(device) {
        change(|it| it.default_device = device.max(0));
    }
    omp_set_num_teams, omp_set_num_teams_, omp_set_num_teams_8_ => fn(teams) {
        let _ = teams.try_into().map(|it| settings::get().teams.store(it, Relaxed));
    }
    omp_set_teams_thread_limit, omp_set_teams_thread_limit_, omp_set_teams_thread_limit_8_
    => fn(limit) {
        let _ = limit.try_into().map(|it| settings::get().teams_thread_limit.store(it, Relaxed));
    }
    omp_get_ancestor_thread_num, omp_get_ancestor_thread_num_, omp_get_ancestor_thread_num_8_
    => fn(level) -> i32 {
        frame::with(|it| it.member.ancestor(level).map_or(-1, |(_, number)| int(number)))
    }
    omp_get_team_size, omp_get_team_size_, omp_get_team_size_8_ => fn(level) -> i32 {
        frame::with(|it| it.member.ancestor(level).map_or(-1, |(team, _)| int(team.size)))
    }
    omp_display_env, omp_display_env_, omp_display_env_8_ => fn(_) {
        settings::get().display();
    }
}

fn set_schedule(kind: u32, chunk: i32) {
    change(|it| it.schedule = RunSchedule::new(kind, chunk).unwrap_or(it.schedule));
}

export!(omp_set_schedule => fn(kind: u32, chunk: i32) { set_schedule(kind, chunk) });
export!(omp_set_schedule_ => fn(kind: &u32, chunk: &i32) { set_schedule(*kind, *chunk) });
export!(omp_set_schedule_8_ => fn(kind: &u32, chunk: &i64) { set_schedule(*kind, narrow(chunk)) });

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_get_schedule(kind: &mut u32, chunk: &mut i32) {
    RunSchedule {
        kind: *kind,
        chunk: *chunk,
    } = controls().schedule;
}

/// Fortran has no name for the monotonic flag.
fn fortran_schedule<T: From<i32>>() -> (u32, T) {
    let schedule = controls().schedule;
    (
        schedule.kind & !RunSchedule::MONOTONIC,
        schedule.chunk.into(),
    )
}

export!(omp_get_schedule_ => fn(kind: &mut u32, chunk: &mut i32) {
    (*kind, *chunk) = fortran_schedule();
});
export!(omp_get_schedule_8_ => fn(kind: &mut u32, chunk: &mut i64) {
    (*kind, *chunk) = fortran_schedule();
});

export!(omp_get_wtime, omp_get_wtime_ => fn() -> f64 { clock::now() as f64 / 1e9 });

export!(omp_get_wtick, omp_get_wtick_ => fn() -> f64 {
    let mut tick = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the call writes only `tick`.
    unsafe { libc::clock_getres(libc::CLOCK_MONOTONIC, &raw mut tick) };
    tick.tv_sec as f64 + tick.tv_nsec as f64 / 1e9
});

fn pause(device: i32) -> i32 {
    let may_pause = is_host(device) && ask(|it| it.member.team.level) == 0;
    may_pause.then(crew::dismiss).map_or(-1, |()| 0)
}

export!(omp_pause_resource => fn(_kind: i32, device: i32) -> i32 { pause(device) });
export!(omp_pause_resource_ => fn(_kind: &i32, device: &i32) -> i32 { pause(*device) });
export!(omp_pause_resource_all, omp_pause_resource_all_ => fn() -> i32 { pause(0) });
