(** Theorem 4, second half: the machine can follow any schedule of a valid execution. *)

From TSO Require Export Discipline.

(** The order on labels that the paper calls [label_order]. *)
Record schedule (E : event_structure) (X : execution_witness) (P : path) : Prop := {
  schedule_linearises : okEpath P E;
  schedule_disciplined : disciplined P;
  schedule_initial : initial P = initial_state X;
  schedule_follows_mo : ∀ e1 e2, mo X e1 e2 → earlier (performs P) e1 e2;
  schedule_sources : ∀ t e source, at_time P t (EvtE e source) → ∀ ew, source = Some ew ↔ rf X ew e;
  schedule_one_lock : ∀ i first last t j,
    brackets P i first last → is_bracket P t j → ¬ first < t < last;
  schedule_unlocks_later : ∀ i first last, brackets P i first last → first < last
}.

Lemma answers_exist {P t s} p l : state_at P t s → ∃ c, answers s p l c.
Proof.
  intros state.
  enough (∀ b, none_for l b ∨ ∃ b1 ew b2, b = b1 ++ [ew] ++ b2 ∧ none_for l b1 ∧ loc ew = Some l)
    as search.
  { destruct (search (buffer s p)) as [|(b1 & ew & b2 & split & none & at_l)];
      [eauto using from_cell|].
    assert (In ew (buffer s p)) as (a & v & act)%(buffered_writes state)%mem_write_action.
    { rewrite split. simpl. auto with datatypes. }
    rewrite (access_loc act) in at_l. injection at_l as <-. eauto using from_buffer. }
  induction b as [|e b IH]; [now left|]. destruct (eq_dec (loc e) (Some l)) as [here|other].
  - right. now exists [], e, b.
  - destruct IH as [none|(b1 & ew & b2 & -> & none & ?)]; [left | right; exists (e :: b1), ew, b2];
      repeat split; trivial; intros ? [<-|]; auto.
Qed.

Section Replay.
  Variables (E : event_structure) (X : execution_witness) (P : path).
  Hypotheses (WF : well_formed E) (valid : valid_execution E X).
  Hypotheses (linear : total (mo X) (mem_accesses E)) (scheduled : schedule E X P).

  Let EP := schedule_linearises E X P scheduled.
  Let D := schedule_disciplined E X P scheduled.
  Let sources := schedule_sources E X P scheduled.

  Lemma path_extends : extends (path_to_X P) X.
  Proof.
    split; [| |apply scheduled].
    - intros e1 e2 edge. now apply mo_of_path, scheduled.
    - intros ew er. rewrite rf_of_path. split.
      + intros [t label]. now apply (sources _ _ _ label).
      + intros edge. destruct (reads_from_map_candidates E X valid _ _ edge) as [[event _] _].
        destruct (event_occurs EP event) as (t & source & label).
        apply (sources _ _ _ label) in edge. subst. eauto.
  Qed.

  Lemma same_mo e1 e2 : mo (path_to_X P) e1 e2 ↔ mo X e1 e2.
  Proof.
    split; [intros edge | apply path_extends]. destruct (path_order_linear EP D) as [order _].
    destruct (order_domain _ _ order _ _ edge) as [access1 access2].
    destruct (linear _ access1 _ access2) as [->|[|back%path_extends]]; trivial.
    - destruct (order_irreflexive _ _ order _ edge).
    - destruct (order_asymmetric order edge back).
  Qed.

  Lemma same_visible er ew : visible_writes E (path_to_X P) er ew ↔ visible_writes E X er ew.
  Proof. unfold visible_writes, union, previous_writes. now rewrite same_mo. Qed.

  (** There is only one right answer, and the witness has it. *)
  Lemma right_answer_is_source t er source l v c :
    at_time P t (EvtE er source) → action_of er = Access R l v →
    right_answer E (path_to_X P) er l c → c = Some (v, source).
  Proof.
    intros label act answer. pose proof (access_loc act) as at_l. destruct source as [ew|].
    - assert (rf X ew er) as edge by now apply (sources _ _ _ label).
      destruct (reads_from_map_candidates E X valid _ _ edge) as (_ & _ & same_loc & same_value).
      pose proof (check_rfmap_written E X valid _ _ edge) as maximal.
      rewrite (written_clause E X ew er l (mo_partial_order E X valid)) in maximal by congruence.
      destruct maximal as [visible%same_visible maximal].
      destruct answer as [(ew' & v' & -> & written & visible'%same_visible & newest)|[_ nothing]];
        [|now destruct (nothing ew)].
      assert (ew = ew') as <-.
      { destruct (newest ew visible) as [|older]; trivial.
        apply maximal; trivial. destruct l; [trivial | now apply same_mo]. }
      rewrite (access_value act), (access_value written) in same_value. congruence.
    - destruct (check_rfmap_initial E X valid er) as [(l' & at_l' & value) nothing].
      { split; [apply (occurs_event EP (t := t)); now exists None | unfold is_read;
          now rewrite act]. }
      { now intros [ew ?%(sources _ _ _ label)]. }
      destruct answer as [(ew & ? & _ & _ & visible%same_visible & _)|[-> _]];
        [now destruct (nothing ew)|].
      replace l with l' by congruence. simpl.
      now rewrite (schedule_initial E X P scheduled), <- value, (access_value act).
  Qed.

  Section AtTime.
    Variables (t : nat) (s : event_state).
    Hypothesis state : state_at P t s.
    Let content := in_buffer P t s (buffers_now P t s state).

    Lemma lock_holder p : lock s = Some p →
      ∃ i first last, brackets P i first last ∧ proc i = p ∧ first < t <= last.
    Proof.
      intros (k & i & ? & label & ? & open)%(lock_taken P t s (lock_now P t s state)).
      destruct (locked_bracketed P E EP i) as (first & last & bracket).
      { apply (only_locked_bracketed P E EP k). now left. }
      exists i, first, last. do 2 (split; trivial). apply bracket in label as ->. split; trivial.
      apply Nat.nlt_ge. intros closed. apply (open last); [|now apply bracket].
      split; eauto using schedule_unlocks_later.
    Qed.

    Lemma lock_holder_strictly p l : at_time P t l → (∀ i, l ≠ UnlockE i) → lock s = Some p →
      ∃ i first last, brackets P i first last ∧ proc i = p ∧ first < t < last.
    Proof.
      intros label other (i & first & last & bracket & ? & ?)%lock_holder.
      exists i, first, last. do 2 (split; trivial). enough (t ≠ last) by lia.
      intros unlock%bracket. exact (other i (one_label P label unlock)).
    Qed.

    Lemma performer_not_blocked e : performs P t e → not_blocked s (proc_of e).
    Proof.
      intros performed. unfold not_blocked. destruct (lock s) as [p|] eqn:held; [right | now left].
      assert (∃ l, at_time P t l ∧ ∀ i, l ≠ UnlockE i) as (l & label & other).
      { destruct performed as [label|[[? label] _]]; eexists; (split; [exact label | easy]). }
      destruct (lock_holder_strictly p l label other held) as (i & first & last & ? & <- & ?).
      f_equal. symmetry. eauto using lock_excludes.
    Qed.

    Lemma drained_buffer p : drains P t p → buffer s p = [].
    Proof.
      intros drain. destruct (buffer s p) as [|ew b] eqn:split; trivial.
      assert (In ew (buffer s p)) as (<- & kind & (j & ? & issue) & unflushed)%content.
      { rewrite split. now left. }
      destruct (flush_eventually P D j ew issue kind) as [k ?].
      destruct (unflushed k); eauto using flush_before_drain.
    Qed.

    Lemma flush_is_oldest ew : flushes P t ew → ∃ b, buffer s (proc_of ew) = b ++ [ew].
    Proof.
      intros flush. assert (In ew (buffer s (proc_of ew))) as inside.
      { apply content. destruct (flush_issued P D _ _ flush). repeat split; trivial.
        intros k ? again. pose proof (flush_once P D _ _ _ flush again). lia. }
      pose proof (newest_first P t s (buffers_now P t s state) (proc_of ew)) as sorted.
      specialize (content (proc_of ew)) as content'.
      destruct (buffer s (proc_of ew)) as [|oldest b _] using rev_ind; [easy|].
      exists b. apply in_app_or in inside as [newer|[->|[]]]; trivial.
      apply (proj2 (sorted_snoc _ _ _ sorted)) in newer.
      assert (In oldest (b ++ [oldest]))
        as (same_proc & kind & (j & _ & issue) & unflushed)%content'
        by auto with datatypes.
      destruct (flush_eventually P D j oldest issue kind) as [k ?].
      destruct (unflushed k); eauto using flush_fifo.
    Qed.

    Lemma read_enabled er source l v :
      at_time P t (EvtE er source) → action_of er = Access R l v → event_step s (EvtE er source) s.
    Proof.
      intros label act. assert (occurs P t er) as issue by now exists source.
      destruct (answers_exist (proc_of er) l state) as [c answer].
      assert (c = Some (v, source)) as right.
      { apply (right_answer_is_source t er source l v c label act).
        apply (answers_are_right WF EP D t) with (s := s); eauto using access_loc.
        unfold is_read. now rewrite act. }
      destruct l as [p r|a].
      - pose proof (register_owner WF (occurs_event EP issue) (access_loc act)) as ->.
        destruct answer as [|b1 ew b2 ? split _ written]; [eauto using event_read_from_register|].
        destruct (no_register_buffered (proc_of er) (proc_of er) r state ew);
          eauto using access_loc.
        rewrite split. simpl. auto with datatypes.
      - assert (not_blocked s (proc_of er)).
        { apply performer_not_blocked. right. split; trivial. revert act. clear. by_kind. }
        destruct answer; [eauto using event_read_from_memory|].
        injection right as -> <-. eauto using event_read_from_write_buffer.
    Qed.

    Lemma event_enabled e source :
      at_time P t (EvtE e source) → ∃ s', event_step s (EvtE e source) s'.
    Proof.
      intros label. assert (occurs P t e) as issue by now exists source.
      destruct (is_read e) eqn:read.
      { destruct (read_action read) as (l & v & ?). eauto using read_enabled. }
      assert (source = None) as ->.
      { destruct source as [ew|]; trivial.
        assert (rf X ew e) as edge by now apply (sources _ _ _ label).
        destruct (reads_from_map_candidates E X valid _ _ edge) as [[] _]. congruence. }
      unfold is_read in read. destruct (action_of e) as [[] [p r|a] v|b] eqn:act; try easy.
      - pose proof (register_owner WF (occurs_event EP issue) (access_loc act)) as ->.
        eauto using event_write_to_register.
      - eauto using event_write_to_write_buffer.
      - exists s. apply (event_pass_barrier _ _ b act). intros ->.
        apply drained_buffer. left. exists e. unfold is_mfence. now rewrite act.
    Qed.

    Lemma label_enabled l : at_time P t l → ∃ s', event_step s l s'.
    Proof.
      destruct l as [ew|e source|i|i]; intros label; [| now apply event_enabled | |].
      - destruct (flush_is_oldest ew label) as [b ?].
        destruct (mem_write_action (proj2 (flushes_write EP D label))) as (a & v & ?).
        eexists. apply (event_write_from_write_buffer_to_memory _ _ a v b); trivial.
        apply performer_not_blocked. now left.
      - assert (is_bracket P t i) as here by now left.
        eexists. apply event_take_lock; [|apply drained_buffer; right; eauto].
        destruct (lock s) as [p|] eqn:held; trivial.
        apply (lock_holder_strictly p _ label) in held
          as (j & first & last & bracket & _ & ?); [|easy].
        now destruct (schedule_one_lock E X P scheduled j first last t i).
      - assert (is_bracket P t i) as here by now right.
        eexists. apply event_release_lock; [|apply drained_buffer; right; eauto].
        destruct (locked_bracketed P E EP i (only_locked_bracketed P E EP t i here))
          as (first & last & bracket).
        pose proof (schedule_unlocks_later E X P scheduled _ _ _ bracket). apply bracket in label.
        apply (lock_within_brackets (t := t) bracket); [lia | trivial].
    Qed.
  End AtTime.

  Lemma schedule_runs : okMpath P.
  Proof.
    split.
    - apply (runs_if_never_stuck P (occurs_once P E EP)). eauto using label_enabled.
    - intros t ew issue kind. destruct (flush_eventually P D t ew issue kind) as [k flush].
      exists k. split; trivial. destruct (flush_issued P D _ _ flush) as (_ & j & ? & again).
      now rewrite (occurs_once P E EP _ _ _ issue again).
  Qed.
End Replay.
