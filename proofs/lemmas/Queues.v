(** PEx86's machine leaves just the survivors of its schedules. *)

From TSO Require Export Buffers Survivors.

Section Cells.
  Variable sys : system.

  Definition queued (a : N) (e : op) :=
    writes_at a e || kind e == Clflushopt && on_line_of sys a e.

  (** The older part of the schedule has persisted, and the queue holds the newer part. *)
  Definition cell_holds (D : list op) (a : N) (c : persistent_cell) :=
    ∃ newer older, D = newer ++ older ∧ persisted c = latest older a ∧
      queue c = filter (queued a) newer ∧
      ∀ w, In w newer → writes_at a w = true → losable sys D w.

  Lemma latest_queued a newer : latest (filter (queued a) newer) a = latest newer a.
  Proof.
    unfold latest. induction newer as [|e newer IH]; simpl; trivial. unfold queued at 1.
    destruct (writes_at a e) eqn:write; [|destruct (_ && _)]; simpl; now rewrite ?write.
  Qed.

  Lemma visible_latest {D cells} :
    (∀ a, cell_holds D a (cells a)) → ∀ a, visible_in cells a = latest D a.
  Proof.
    intros held a. unfold visible_in. destruct (held a) as (newer & older & -> & -> & -> & _).
    rewrite latest_queued. symmetry. apply find_app.
  Qed.

  Lemma cell_effect D a c e : NoDup (e :: D) →
    cell_holds D a c → queue_admits sys a (queue c) e →
      cell_holds (e :: D) a (cell_after sys e a c).
  Proof.
    intros once' (newer & older & -> & old & content & lose) [uncached flush fence].
    pose proof once' as [fresh once]%NoDup_cons_iff.
    assert (queue c = [] → persisted c = latest (newer ++ older) a) as settled.
    { intros none. unfold latest. rewrite find_app. fold (latest newer a).
      now rewrite <- latest_queued, <- content, none. }
    assert (∀ w, In w newer → writes_at a w = true → losable sys (e :: newer ++ older) w) as lose'.
    { intros w new write. destruct (lose w new write) as [? unflushed]. split; trivial.
      pose proof write as [_ same]%writes_at_true. rewrite flushed_cons, same by trivial.
      intros [|[(_ & clflush & line)|(completes & f & later & marker & line & own)]]; [easy | |].
      - apply (@in_nil _ w). rewrite <- (flush clflush line), content.
        apply filter_In. unfold queued. now rewrite write.
      - apply (fence completes f); trivial. rewrite content. apply filter_In. unfold queued.
        rewrite marker, line, orb_true_r. split; [exact (after_newer once new later) | trivial]. }
    assert (∀ c', (writes_at a e = true → cached sys e = true) → persisted c' = persisted c →
              queue c' = (if queued a e then e :: queue c else queue c) →
              cell_holds (e :: newer ++ older) a c') as longer.
    { intros c' ? same joined. exists (e :: newer), older. rewrite same, joined, content.
      do 3 (split; trivial). intros w [<-|] ?; auto. split; auto.
      now intros (f & ?%(after_middle (newer := []) f once') & _). }
    unfold cell_after, queued in *. destruct (writes_at a e) eqn:write.
    - destruct (cached sys e); [now apply longer|].
      exists [], (e :: newer ++ older). simpl. rewrite write. repeat (split; [now auto|]). easy.
    - destruct (kind e); try now apply longer. destruct (queue c) eqn:queue_now.
      + exists [], (e :: newer ++ older). simpl. rewrite write. repeat (split; [now auto|]). easy.
      + destruct (on_line_of sys a e); now apply longer.
  Qed.

  Lemma cell_persist D a c q oldest : cell_holds D a c → queue c = q ++ [oldest] →
    cell_holds D a {| queue := q;
                      persisted := if writes_at a oldest then Some oldest else persisted c |}.
  Proof.
    intros (newer & older & split & -> & -> & lose). revert older split.
    induction newer as [|e newer IH] using rev_ind; intros older; [now destruct q|].
    assert (∀ w, In w newer → writes_at a w = true → losable sys D w) as lose'
      by auto with datatypes.
    rewrite filter_app, <- app_assoc. simpl. intros split. destruct (queued a e) eqn:joins.
    - intros [<- <-]%app_inj_tail. now exists newer, (e :: older).
    - rewrite app_nil_r. intros same. specialize (IH lose' (e :: older) split same). simpl in IH.
      apply orb_false_elim in joins as [write _]. now rewrite write in IH.
  Qed.

  (** In the run that leaves [s], each write up to [s] persists at once, and no later one does. *)
  Definition stopped_at (D : list op) (a : N) (s : option op) (c : persistent_cell) :=
    persisted c = s ∧ ∀ x, In x (queue c) →
      ∃ w, lost D a s w ∧ (kind x = Clflushopt → before D w x ∧ on_line_of sys a x = true).

  Section Step.
    Context {D : list op} {e : op} {a : N} {s : option op}.
    Hypotheses (once : NoDup (e :: D)) (survivor : survives sys (e :: D) a s).

    Lemma survives_earlier : survives sys D a (if s == Some e then latest D a else s).
    Proof.
      destruct (eqb_spec s (Some e)).
      { apply (survives_latest sys []); [now apply NoDup_cons_iff in once | easy]. }
      split.
      - intros w same. destruct (proj1 survivor w same) as [[|] ?]; [congruence | auto].
      - intros w [? unflushed]%(lost_later e)%survivor. split; auto using flushed_later.
    Qed.

    Lemma nothing_queued {c} : stopped_at D a (latest D a) c → queue c = [].
    Proof.
      intros [_ content]. apply no_members. intros x (w & gone & _)%content.
      apply NoDup_cons_iff in once as [_ once']. exact (lost_is_newer (newer := []) once' gone).
    Qed.

    Lemma stopped_step {c} : s ≠ Some e → stopped_at D a s c →
      queue_admits sys a (queue c) e ∧ stopped_at (e :: D) a s (cell_after sys e a c).
    Proof.
      intros other [kept content]. pose proof once as [fresh _]%NoDup_cons_iff.
      assert (writes_at a e = true → lost (e :: D) a s e) as lost_now.
      { intros write. split; [now left|]. split; trivial. intros w same. apply before_cons.
        destruct (proj1 survivor w same) as [[|] _]; [congruence | auto]. }
      assert (writes_at a e = true → cached sys e = true) as is_cached
        by now intros []%lost_now%survivor.
      assert (∀ w, lost D a s w → In w D ∧ target w = a ∧ ¬ flushed sys (e :: D) w) as unflushed.
      { intros w gone. pose proof gone as (? & []%writes_at_true & _).
        now apply (lost_later e), survivor in gone as []. }
      assert (stopped_at (e :: D) a s c) as old.
      { split; trivial. intros x (w & ? & marker)%content. exists w. split; [now apply lost_later|].
        rewrite before_cons. tauto. }
      split; [split|].
      - intros ?%is_cached. congruence.
      - intros ? ?. apply no_members. intros x (w & (? & same & no)%unflushed & _)%content.
        apply no, flushed_cons; rewrite ?same; auto.
      - intros ? f (w & (_ & same & no)%unflushed & marker)%content optimised own.
        destruct (marker optimised). apply no, flushed_cons; rewrite ?same; eauto 10.
      - unfold cell_after. destruct (writes_at a e) eqn:write.
        + rewrite is_cached by trivial. split; trivial. intros x [<-|]; [|now apply old].
          exists e. split; auto. apply writes_at_true in write as [write _]. revert write. clear.
          by_op_kind.
        + destruct (kind e); trivial. destruct (queue c) as [|y q] eqn:queue_now; trivial.
          destruct (on_line_of sys a e) eqn:line; trivial. split; trivial.
          intros x [<-|]; [|apply old; now rewrite queue_now].
          destruct (content y) as (w & gone & _); [now left|]. exists w.
          split; [now apply lost_later|]. rewrite before_cons. destruct gone. auto.
    Qed.
  End Step.
End Cells.

Section Runs.
  Variables (sys : system) (G : list op).
  Hypothesis ordered : in_program_order G.

  Definition crash_state D T cells :=
    pex86_run sys G T cells ∧ holding G D T ∧ ∀ a, cell_holds sys D a (cells a).

  Lemma crash_state_effect {D T cells p t e s} :
    crash_state D T cells → scheduled sys G D →
    thread_step sys (visible_in cells) (T p) (Some (e, s)) t →
    (∀ a, queue_admits sys a (queue (cells a)) e) →
    scheduled sys G (e :: D) ∧
      crash_state (e :: D) (update T p t) (λ a, cell_after sys e a (cells a)).
  Proof.
    intros (run & held & queues) ok step admits.
    pose proof (thread_step_seen _ _ _ _ _ _ (visible_latest sys queues) step) as step'.
    destruct (effect_holding sys G ordered held ok step') as (? & ok' & _).
    repeat split; eauto using pex86_effect, cell_effect, scheduled_once.
  Qed.

  Lemma crash_state_persist {D T cells a q oldest} :
    crash_state D T cells → queue (cells a) = q ++ [oldest] →
    crash_state D T (update cells a
      {| queue := q;
         persisted := if writes_at a oldest then Some oldest else persisted (cells a) |}).
  Proof.
    intros (run & held & queues) split. split; [now constructor|]. split; trivial.
    apply (update_cases (cell_holds sys D)); auto using cell_persist.
  Qed.

  Lemma crash_state_start :
    crash_state [] (threads_of G) (λ _, {| queue := []; persisted := None |}).
  Proof. split; [constructor|]. split; [easy|]. now exists [], []. Qed.

  Lemma schedule_of_crash T cells : pex86_run sys G T cells →
    ∃ D, scheduled sys G D ∧ ∀ a, survives sys D a (persisted (cells a)).
  Proof.
    intros run.
    enough (∃ D, scheduled sys G D ∧ crash_state D T cells) as (D & ok & _ & _ & queues).
    { exists D. split; trivial. intros a. destruct (queues a) as (newer & older & -> & -> & _ & ?).
      eauto using survives_latest, scheduled_once. }
    induction run as [|T cells p t _ (D & ok & run & held & queues) step
                      |T cells p t e s _ (D & ok & state) step admits
                      |T cells a q oldest _ (D & ok & state) split].
    - exists []. split; [easy | apply crash_state_start].
    - exists D. repeat split; eauto using pex86_silent, silent_holding.
    - exists (e :: D). exact (crash_state_effect state ok step admits).
    - exists D. auto using crash_state_persist.
  Qed.

  Lemma crash_of_schedule D : ∀ m, scheduled sys G D → (∀ a, survives sys D a (m a)) →
    ∃ T cells, crash_state D T cells ∧ ∀ a, stopped_at sys D a (m a) (cells a).
  Proof.
    induction D as [|e D IH]; intros m ok survivor.
    { eexists _, _. split; [apply crash_state_start|]. intros a. split; [|easy].
      destruct (m a) as [w|] eqn:kept; trivial. now destruct (proj1 (survivor a) w kept). }
    pose proof (scheduled_once _ _ _ ok) as once. pose proof ok as [older _]%scheduled_cons.
    destruct (IH _ older (λ a, survives_earlier sys once (survivor a)))
      as (T0 & cells & (run & held & queues) & stopped). clear IH.
    pose proof (λ a, eq_sym (visible_latest sys queues a)) as same_view.
    destruct (catch_up sys G ordered (λ T, pex86_run sys G T cells) D T0 e)
      as (T & p & t & s & run' & held' & step%(thread_step_seen _ _ _ _ _ _ same_view));
      eauto using pex86_silent, thread_step_seen.
    assert (∀ a, m a = Some e → writes_at a e = true ∧ queue (cells a) = []) as kept.
    { intros a same. split; [now apply (survivor a)|]. specialize (stopped a). cbv beta in stopped.
      destruct (eqb_spec (m a) (Some e)); [|easy]. exact (nothing_queued sys once stopped). }
    assert (∀ a, m a ≠ Some e → queue_admits sys a (queue (cells a)) e ∧
              stopped_at sys (e :: D) a (m a) (cell_after sys e a (cells a))) as others.
    { intros a other. apply stopped_step; trivial. specialize (stopped a). cbv beta in stopped.
      now destruct (eqb_spec (m a) (Some e)). }
    destruct (crash_state_effect (conj run' (conj held' queues)) older step) as [_ state].
    { intros a. destruct (eq_dec (m a) (Some e)) as [[_ ->]%kept|?%others]; [now split | easy]. }
    assert (∀ a, a ≠ target e → m a ≠ Some e) as elsewhere
      by (intros a ? [[]%writes_at_true _]%kept; congruence).
    destruct (eq_dec (m (target e)) (Some e)) as [same|other].
    2: { eexists _, _. split; [exact state|]. intros a. apply others.
         destruct (N.eq_dec a (target e)) as [->|]; auto. }
    destruct (kept _ same) as [write none]. destruct (cached sys e) eqn:is_cached.
    - eexists _, _. split.
      + apply (crash_state_persist (a := target e) (q := []) (oldest := e) state).
        unfold cell_after. now rewrite write, is_cached, none.
      + apply (update_cases (λ a, stopped_at sys (e :: D) a (m a))); [now rewrite write|].
        intros. apply others. auto.
    - eexists _, _. split; [exact state|]. intros a.
      destruct (N.eq_dec a (target e)) as [->|]; [|apply others; auto].
      unfold cell_after. now rewrite write, is_cached, none.
  Qed.

  Lemma machine_leaves_iff m : machine_leaves sys G m ↔
    ∃ D kept, scheduled sys G D ∧ (∀ a, survives sys D a (kept a)) ∧
              ∀ a, m a = value_from sys a (kept a).
  Proof.
    split.
    - intros (T & cells & (D & ? & ?)%schedule_of_crash & ?).
      now exists D, (λ a, persisted (cells a)).
    - intros (D & kept & ok & survivor & values).
      destruct (crash_of_schedule D kept ok survivor) as (T & cells & [run _] & stopped).
      exists T, cells. split; trivial. intros a. now rewrite (proj1 (stopped a)).
  Qed.
End Runs.
